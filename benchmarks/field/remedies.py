"""What a user who knows the model can give the library, through its public interface."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.lu import LU, LatestLU
from benchmarks.field.model import Model
from inexact_sqp import Problem


def lu(model: Model) -> Problem:
    """The block-triangular preconditioner on exact state solves."""
    factors = LatestLU(model.blocks)

    def state_solver(y: Vector, u: Vector) -> Any:
        c_y = model.functions.jacobian(y, u)[0]
        solves = factors.of(c_y)
        return LinearOperator(c_y.shape, solves.solve, solves.solve_transposed, dtype=float)

    return model.problem(state_solver=state_solver, preconditioner="general")


def rigid(model: Model, preconditioner: str = "general") -> Problem:
    """Smoothed aggregation that knows the nodes and the rigid body modes."""
    modes = model.rigid_modes
    assert modes is not None
    dim = 2 if modes.shape[1] == 3 else 3

    def multigrid(matrix: Sparse) -> Any:
        return pyamg.smoothed_aggregation_solver(matrix.tobsr((dim, dim)), B=modes, smooth="energy")

    return model.problem(multigrid=multigrid, preconditioner=preconditioner)


def presb_lu(model: Model) -> Problem:
    """PRESB (Axelsson, Farouq and Neytcheva, 2016) on an LU of c_y + M/√α."""
    assert model.distributed
    functions, mass, root = model.functions, model.distributed.mass, model.distributed.alpha**0.5
    states, variables = functions.states, model.x0.size
    cost, factors = LU(functions.regularization), LatestLU(model.blocks)
    latest: dict[str, Any] = {}

    def blocks(x: Vector) -> tuple[Sparse, Sparse]:
        if not np.array_equal(x, latest.get("x", ())):
            latest.update(x=x.copy(), blocks=functions.jacobian(*model.split(x)))
        c_y, c_u = latest["blocks"]
        return c_y, c_u

    def jacobian(x: Vector) -> Any:
        c_y, c_u = blocks(x)
        return LinearOperator(
            (states, variables),
            lambda v: c_y @ v[:states] + c_u @ v[states:],
            lambda v: np.append(c_y.T @ v, c_u.T @ v),
            dtype=float,
        )

    def preconditioner(x: Vector, multipliers: Vector, shift: float) -> Any:
        c_y, c_u = blocks(x)
        shifted = factors.of(sparse.csr_array(c_y + mass / root))

        def solve(v: Vector) -> Vector:
            a, b, r = np.split(v, [states, variables])
            r = r - c_u @ cost.solve(b)
            t = shifted.solve_transposed(a - root * r)
            y = shifted.solve(r + mass @ t / root**2)
            adjoint = t - root * y
            return np.concatenate([y, cost.solve(b - c_u.T @ adjoint), adjoint])

        return LinearOperator((variables + states,) * 2, solve, dtype=float)

    return Problem(
        objective=lambda x: functions.objective(*model.split(x)),
        gradient=lambda x: np.concatenate(functions.gradient(*model.split(x))),
        constraints=lambda x: functions.residual(*model.split(x)),
        jacobian=jacobian,
        hessian=lambda x, multipliers: functions.hessian(*model.split(x), multipliers),
        preconditioner=preconditioner,
        preconditioner_is_spd=False,
    )


REMEDIES: Mapping[str, Callable[[Model], Problem]] = {
    "distributed": partial(Model.problem, preconditioner="distributed"),
    "general": partial(Model.problem, preconditioner="general"),
    "lu": lu,
    "presb-lu": presb_lu,
    "rigid": rigid,
    "rigid-distributed": partial(rigid, preconditioner="distributed"),
}
