"""The decomposition of a PDE-constrained problem, whose reduced variables are the controls.

    Z⁻ = [ −c_y⁻¹ c_u ]        A⁻ = [ c_y⁻¹ ]
         [      I     ]             [   0   ]

Products are state solves, and transposed ones adjoint solves.
"""

import math
from collections.abc import Callable

import numpy as np

from inexact_sqp.algebra import Vector, VectorSpace
from inexact_sqp.globalization import RankDeficient
from inexact_sqp.krylov import Ending, Gmres
from inexact_sqp.preconditioning.controls import Transform
from inexact_sqp.reduced.decomposition import Decomposition
from inexact_sqp.solves import Multigrid, Solves

from .jacobian import Jacobian, Preconditioned

_RESTART = 15  # of GMRES
_LEAST_RATE = 0.01  # no cycle is trusted to be better
_REFIT_COST = 20.0  # in cycles: a check that the levels still fit, and now and then new ones


class KeptSolves:
    """What the decompositions of one solve share: a preconditioner, kept for as long as it pays."""

    def __init__(self, space: VectorSpace) -> None:
        self.space = space
        self.solves: Solves | None = None
        self.fresh_rate = 0.0  # the share of an error that a cycle left when it was new
        self.lost_cycles = 0.0  # what its age has cost since


class StateDecomposition(Decomposition):
    name = "state and adjoint solves"

    def __init__(
        self,
        shared: KeptSolves,
        jacobian: Jacobian,
        fit: Callable[[], Solves],
        diagnose: Callable[[Solves], None],
        control_solve: Transform | None,
    ) -> None:
        m, k = jacobian.control.shape
        super().__init__(shared.space, m + k, m, k)
        self._shared, self._jacobian, self._fit = shared, jacobian, fit
        self._diagnose, self._is_fitted = diagnose, False
        self._rate = 1.0  # the share of an error that a cycle leaves, once measured here
        if control_solve:

            def inverse_metric(g: Vector) -> Vector:
                h = g.copy()
                control_solve(h)
                return h

            self.inverse_metric = inverse_metric

    def tangent(self, h: Vector, accuracy: float) -> Vector:
        source = np.empty(self.m)
        self._jacobian.control.apply(h, source, -1.0)
        return np.concatenate([self._solve(source, accuracy, transposed=False), h])

    def transversal(self, c: Vector, accuracy: float) -> Vector:
        step = np.zeros(self.n)
        step[: self.m] = self._solve(c.copy(), accuracy, transposed=False)
        return step

    def reduce(self, v: Vector, accuracy: float) -> tuple[Vector, Vector]:
        adjoint = self._solve(v[: self.m].copy(), accuracy, transposed=True)
        reduced = v[self.m :].copy()
        self._jacobian.control.apply_transposed(adjoint, reduced, -1.0, add=True)
        return reduced, adjoint

    def reach(self, step: Vector) -> float:
        return self.space.norm(step[: self.m])

    def _solves(self) -> Solves:
        shared = self._shared
        # The user's own solves belong to their point; levels are ours to keep.
        is_stale = shared.lost_cycles > _REFIT_COST or not isinstance(shared.solves, Multigrid)
        if not self._is_fitted and self.space.any(is_stale):
            shared.solves = None  # frees the old levels first
            shared.solves, shared.lost_cycles, shared.fresh_rate = self._fit(), 0.0, 0.0
            self._is_fitted, self._rate = True, 1.0
        assert shared.solves
        return shared.solves

    def _solve(self, b: Vector, accuracy: float, transposed: bool) -> Vector:
        """c_y⁻¹ b or c_y⁻ᵀ b, by one cycle if that is enough. This overwrites b."""
        space = self.space
        if not space.max_norm(b):
            return b
        system = Preconditioned(self._jacobian, self._solves(), transposed, space)
        residual = np.empty(self.m)
        system.cycle(b, residual)
        self._count(1, self._rate)
        if max(self._rate, _LEAST_RATE) <= accuracy:
            return residual
        solver = Gmres(system, np.zeros(self.m), residual, space, _RESTART)
        first, ending, error = solver.residual_norm, None, 1.0
        while not (error <= accuracy or ending or solver.iterations >= self.limit):
            ending = solver.advance()
            error = solver.residual_norm / first * min(system.rate, 1.0) if first else math.inf
            self._count(solver.iterations + 1, error)
        if ending is Ending.NOT_FINITE or not error <= math.sqrt(accuracy):
            self._diagnose(self._solves())
            raise RankDeficient
        solver.synchronize()
        if system.rate < 1:  # one more step of the plain iteration is free
            space.axpy(1.0, residual, solver.solution)
        self._note_rate(system.rate, solver.iterations + 1)
        return solver.solution

    def _note_rate(self, rate: float, cycles: int) -> None:
        shared, self._rate = self._shared, rate
        if self._is_fitted:
            shared.fresh_rate = max(shared.fresh_rate, rate, _LEAST_RATE)
        elif rate > shared.fresh_rate:
            # Digits gained a cycle, in a form that also serves where only GMRES converges.
            now, then = (math.log1p(1 / value) for value in (rate, shared.fresh_rate or rate))
            shared.lost_cycles += cycles * (1 - now / then)

    def _count(self, cycles: int, error: float) -> None:
        if self.monitor:
            self.monitor.count_inner("GMRES", cycles, error)
