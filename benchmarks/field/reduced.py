"""The objective as a function of the control alone, with state and adjoint solves."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.linalg import norm

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.check import stationarity
from benchmarks.field.cycles import IN_CG, Cycles
from benchmarks.field.lu import BlockLU, LatestLU
from benchmarks.field.model import TOLERANCE, Model

STATE_ACCURACY = TOLERANCE / 1000  # the reduced gradient magnifies the state's error
MARGIN = 0.9  # on the tolerance, since the check repeats the solves with its own rounding
CONTRACTION = 0.25  # a factorization serves Newton's method while the steps shrink this fast
MOST_STATE_STEPS = 50


@dataclass(frozen=True)
class Linearization:
    """The derivatives at a solution of the state equation."""

    solves: BlockLU | Cycles
    c_u: Sparse
    f_u: Vector
    adjoint: Vector
    gradient: Vector
    stationarity: float

    def tangent(self, du: Vector) -> Vector:
        """The change of the state."""
        return -self.solves.solve(self.c_u @ du)

    def reduced_product(self, hessian: Sparse, du: Vector) -> Vector:
        solve, solve_transposed = self.solves.solve, self.solves.solve_transposed
        if isinstance(self.solves, Cycles):
            solve = solve_transposed = partial(self.solves.solve, reduction=IN_CG)
        product, states = hessian @ np.append(-solve(self.c_u @ du), du), self.adjoint.size
        return np.asarray(product[states:] - self.c_u.T @ solve_transposed(product[:states]))


class ReducedSpace:
    def __init__(self, model: Model, iterates: bool = False) -> None:
        self._model, self._functions = model, model.functions
        self._factors = (Cycles if iterates else LatestLU)(model.blocks)
        self._solves: BlockLU | Cycles | None = None

    def state(self, y: Vector, u: Vector) -> Vector:
        """The solution of c = 0 from the guess y; NaN if Newton's method does not converge."""
        if self._model.kind != "nonlinear":
            return y - self._factorize(y, u).solve(self._functions.residual(y, u))
        solves, last = self._solves or self._factorize(y, u), np.inf
        for _ in range(MOST_STATE_STEPS):
            residual = self._functions.residual(y, u)
            step = solves.solve(residual)
            if not np.isfinite(step).all():
                break
            if norm(step) <= STATE_ACCURACY * norm(y):
                return y - step
            if norm(step) > CONTRACTION * last:
                solves = self._factorize(y, u)
                step = solves.solve(residual)
                if norm(step) > last:  # a shorter change of the control is the cheaper cure
                    break
            y, last = y - step, float(norm(step))
        return np.full_like(y, np.nan)

    def linearize(self, y: Vector, u: Vector) -> Linearization:
        (c_y, c_u), (f_y, f_u) = self._functions.jacobian(y, u), self._functions.gradient(y, u)
        self._solves = solves = self._factors.of(c_y)
        adjoint = -solves.solve_transposed(f_y)
        through_state = c_u.T @ adjoint
        error = stationarity(self._model, u, f_u, through_state)
        return Linearization(solves, c_u, f_u, adjoint, f_u + through_state, error)

    def _factorize(self, y: Vector, u: Vector) -> BlockLU | Cycles:
        self._solves = self._factors.of(self._functions.jacobian(y, u)[0])
        return self._solves
