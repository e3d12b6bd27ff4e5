"""Accurate state solves, and the projection onto the linearized constraints that they give."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import Vector, VectorSpace
from inexact_sqp.krylov import Gmres
from inexact_sqp.preconditioning.controls import Transform
from inexact_sqp.preconditioning.side_rows import MOST_ROWS, SideRows
from inexact_sqp.solves import Solves, solved

from .jacobian import Jacobian, Preconditioned

ACCURACY = 1e-6  # of the solves in a projection; at 1e-3, Lanczos's method goes astray
_RESTART, _MOST_ITERATIONS = 30, 300  # of GMRES


class AccurateSolves:
    """GMRES around approximate solves with c_y, unless they prove accurate by themselves."""

    def __init__(
        self, jacobian: Jacobian, solves: Solves, space: VectorSpace, poll: Callable[[], None]
    ) -> None:
        self._jacobian, self._solves, self._space, self._poll = jacobian, solves, space, poll
        self.rate = math.inf  # the share of an error that one approximate solve leaves
        self._storage: list[Vector] = []

    def __call__(self, b: Vector, accuracy: float, transposed: bool = False) -> Vector:
        """NaN where the error stays above the root of `accuracy`. This may overwrite b."""
        space, residual = self._space, solved(self._solves, b, transposed)
        if self.rate <= accuracy or not (first := space.norm(residual)):
            return residual
        system = Preconditioned(self._jacobian, self._solves, transposed, space)
        solver = Gmres(system, np.zeros(b.size), residual, space, _RESTART, storage=self._storage)
        ending = None
        while not (solver.residual_norm <= accuracy * first or ending):
            self._poll()
            ending = solver.advance()
            if solver.iterations == 1:
                self.rate = max(system.rate, self.rate if self.rate < math.inf else 0.0)
            if solver.iterations >= _MOST_ITERATIONS:
                break
        if not solver.residual_norm <= math.sqrt(accuracy) * first:
            return np.full(b.size, math.nan)
        solver.synchronize()
        return solver.solution


def projection(
    jacobian: Jacobian,
    solves: AccurateSolves,
    control_solve: Transform,
    on_y: Vector | None,
    space: VectorSpace,
) -> Transform:
    """The block-triangular method, which with these solves keeps the state equation's rows.

    The barrier `on_y` of a few states is taken in exactly, as rows that pick those states.
    """
    c_u = jacobian.control
    m, n = c_u.shape[0], sum(c_u.shape)

    def solve(v: Vector) -> None:
        a, b, r = v[:m], v[m:n], v[n:]
        adjoint = solves(a, ACCURACY, transposed=True)
        c_u.apply_transposed(adjoint, b, -1.0, add=True)
        control_solve(b)
        c_u.apply(b, r, -1.0, add=True)
        a[:] = solves(r, ACCURACY)
        r[:] = adjoint

    if on_y is None or (count := space.total(int(np.count_nonzero(on_y)))) > MOST_ROWS:
        return solve
    columns = np.flatnonzero(on_y)
    rows = space.offset(columns.size) + np.arange(columns.size)
    roots = SideRows(sparse.csr_array((np.sqrt(on_y[columns]), (rows, columns)), (count, n)), space)
    bordered = roots.bordered(solve, n + m, np.ones(roots.held))

    def with_barrier(v: Vector) -> None:
        bordered(whole := np.append(v, np.zeros(roots.held)))
        v[:] = whole[: v.size]

    return with_barrier
