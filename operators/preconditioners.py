"""Block preconditioners for the primal-dual matrix of a PDE-constrained problem.

    [ W_yy  W_yu  c_yᵀ ] [ y ]   [ a ]
    [ W_uy  W_uu  c_uᵀ ] [ u ] = [ b ]
    [ c_y   c_u   0    ] [ λ ]   [ r ]

Both replace W_uu by the regularization R, drop W_yu, and cost one state and one adjoint cycle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator
from inexact_sqp.space import VectorSpace

from .multigrid import ReusedMultigrid

Transform: TypeAlias = Callable[[Vector], None]  # overwrites a vector with its image


class StateSolves(Protocol):
    """Approximate solves with c_y and its transpose, which may overwrite b."""

    def solve(self, b: Vector, out: Vector) -> None: ...

    def solve_transposed(self, b: Vector, out: Vector) -> None: ...


class OwnSolves:
    def __init__(self, inverse: Operator) -> None:
        self.solve, self.solve_transposed = inverse.apply, inverse.apply_transposed


@dataclass(frozen=True)
class Jacobian:
    """[c_y  c_u]."""

    state: Operator
    control: Operator

    def apply(self, x: Vector, out: Vector, factor: float, add: bool) -> None:
        self.state.apply(x[: out.size], out, factor, add)
        self.control.apply(x[out.size :], out, factor, add=True)

    def apply_transposed(self, v: Vector, out: Vector, factor: float, add: bool) -> None:
        self.state.apply_transposed(v, out[: v.size], factor, add)
        self.control.apply_transposed(v, out[v.size :], factor, add)


def general(c_u: Operator, solves: StateSolves, control_solve: Transform) -> InPlaceOperator:
    """Drop W_yy too, which leaves a block-triangular matrix: adjoint, control, state.

    With exact solves the eigenvalues are 1 and those of R⁻¹ times the reduced Hessian, which do
    not depend on the mesh (Biros and Ghattas, 2005).
    """

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        adjoint = np.empty_like(a)
        solves.solve_transposed(a, adjoint)
        c_u.apply_transposed(adjoint, b, -1.0, add=True)
        control_solve(b)
        c_u.apply(b, r, -1.0, add=True)
        solves.solve(r, a)
        r[:] = adjoint

    return _from_blocks(solve, *c_u.shape)


def distributed_control(
    c_y: Operator,
    c_u: Operator,
    hessian: Operator,
    multigrid: ReusedMultigrid,
    control_solve: Transform,
    state_barrier: Vector | None = None,
) -> InPlaceOperator:
    """PRESB (Axelsson, Farouq and Neytcheva, 2016), for W_yy ≈ γ² S with S = c_u R⁻¹ c_uᵀ.

    Taking W_yy as γ² S + γ (c_y + c_yᵀ) lets the matrix factor through H = c_y + γ S. With exact
    solves the eigenvalues lie in [1/2, 1] for every mesh and every weight of R.
    """
    (m, k), space = c_u.shape, VectorSpace(c_u.shape[0])

    def add_response(u: Vector, r: Vector, sign: float) -> None:
        """r += sign · c_u R⁻¹ u, overwriting u."""
        control_solve(u)
        c_u.apply(u, r, sign, add=True)

    lumped = np.zeros(m)  # S on a constant
    add_response(c_u.rmatvec(np.ones(m)), lumped, 1.0)
    controlled = float(np.maximum(lumped, 0, out=lumped).sum())
    observed = float(hessian.matvec(np.repeat([1.0, 0.0], [m, k]))[:m].sum())
    gamma = math.sqrt(observed / controlled) if observed > 0 and controlled > 0 else 0.0
    gamma = math.copysign(gamma, np.sign(c_y.diagonal()).sum())  # a model may have Δ or −Δ
    if state_barrier is not None and observed > 0:
        gamma = gamma * np.sqrt(1 + state_barrier * (m / observed))
    lumped *= gamma
    solves = multigrid.fit(c_y, lumped)

    def add_gamma(v: Vector, out: Vector) -> None:
        """out −= γ v."""
        space.axpy(*((-gamma, v) if isinstance(gamma, float) else (-1.0, gamma * v)), out)

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        add_response(b.copy(), r, -1.0)  # eliminates u
        add_gamma(r, a)
        t = np.empty_like(a)
        solves.solve_transposed(a, t)
        add_response(c_u.rmatvec(t), r, 1.0)
        solves.solve(r, a)  # y = H⁻¹ (r + S t)
        r[:] = t
        add_gamma(a, r)  # λ = t − γ y
        c_u.apply_transposed(r, b, -1.0, add=True)
        control_solve(b)

    return _from_blocks(solve, m, k)


def _from_blocks(
    solve: Callable[[Vector, Vector, Vector], None], m: int, k: int
) -> InPlaceOperator:
    """The operator of a function that overwrites (a, b, r) with (y, u, λ)."""

    def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        work = v if v is out and factor == 1 and not add else factor * v
        solve(work[:m], work[m : m + k], work[m + k :])
        if work is not out:
            out[:] = out + work if add else work

    return InPlaceOperator((2 * m + k, 2 * m + k), apply)
