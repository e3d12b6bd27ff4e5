"""Block preconditioners for the primal-dual matrix of a PDE-constrained problem.

    [ W_yy  W_yu  c_yᵀ ] [ y ]   [ a ]
    [ W_uy  W_uu  c_uᵀ ] [ u ] = [ b ]
    [ c_y   c_u   0    ] [ λ ]   [ r ]

All replace W_uu by the regularization R (with the controls' barrier, if any), and drop W_yu.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator
from inexact_sqp.solves.multigrid import Multigrid
from inexact_sqp.space import VectorSpace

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
    space = VectorSpace(c_u.shape[0])

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        adjoint = np.empty_like(a)
        solves.solve_transposed(a, adjoint)
        c_u.apply_transposed(adjoint, b, -1.0, add=True)
        control_solve(b)
        c_u.apply(b, r, -1.0, add=True)
        solves.solve(r, a)
        space.scale(1.0, adjoint, out=r)

    return _from_blocks(solve, *c_u.shape)


def presb(
    c_u: Operator, solves: StateSolves, control_solve: Transform, gamma: Vector | float
) -> InPlaceOperator:
    """PRESB (Axelsson, Farouq and Neytcheva, 2016), for W_yy ≈ γ S γ with S = c_u R⁻¹ c_uᵀ.

    Taking W_yy as γ S γ + γ c_y + c_yᵀ γ lets the matrix factor through H = c_y + S γ, which
    `solves` are for. With exact solves and a constant γ that matches, the eigenvalues lie in
    [1/2, 1] for every mesh and every weight of R. For γ = 0 it is `general`.
    """
    (m, k), space = c_u.shape, VectorSpace(c_u.shape[0])

    def add_response(u: Vector, r: Vector, sign: float) -> None:
        """r += sign · c_u R⁻¹ u, overwriting u."""
        control_solve(u)
        c_u.apply(u, r, sign, add=True)

    def subtract_gamma(v: Vector, out: Vector) -> None:
        if isinstance(gamma, np.ndarray):
            out -= gamma * v
        else:
            space.axpy(-gamma, v, out)

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        add_response(space.scale(1.0, b, np.empty(k)), r, -1.0)  # eliminates u
        subtract_gamma(r, a)
        t = np.empty_like(a)
        solves.solve_transposed(a, t)
        add_response(c_u.rmatvec(t), r, 1.0)
        solves.solve(r, a)  # y = H⁻¹ (r + S t)
        space.scale(1.0, t, out=r)
        subtract_gamma(a, r)  # λ = t − γ y
        c_u.apply_transposed(r, b, -1.0, add=True)
        control_solve(b)

    return _from_blocks(solve, m, k)


def collective(
    c_u: Operator, cycle: Multigrid, control_solve: Transform, response: Vector, observed: Vector
) -> InPlaceOperator:
    """One cycle on state and adjoint together, for a symmetric c_y.

    Eliminating u leaves c_y y − S λ and W_yy y + c_y λ. `response` and `observed` are the diagonals
    that stand for S = c_u R⁻¹ c_uᵀ and W_yy.
    """
    from inexact_sqp.solves.multigrid.coupled import CoupledCycle

    (m, k), space = c_u.shape, VectorSpace(c_u.shape[0])
    both = CoupledCycle(cycle, -response, observed)

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        u = space.scale(1.0, b, out=np.empty(k))
        control_solve(u)
        c_u.apply(u, r, -1.0, add=True)  # eliminates u
        del u
        both.solve(r, a, out=(a, r))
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
