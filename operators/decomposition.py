"""The decomposition of a PDE-constrained problem, whose reduced variables are the controls.

    Z⁻ = [ −c_y⁻¹ c_u ]        A⁻ = [ c_y⁻¹ ]
         [      I     ]             [   0   ]

Products are state solves, and transposed ones adjoint solves.
"""

import math
from collections.abc import Callable

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.krylov import Ending, Gmres
from inexact_sqp.reduced.decomposition import Decomposition, OperatorPair, RankDeficient
from inexact_sqp.space import VectorSpace

from .multigrid import Multigrid
from .preconditioners import Jacobian, StateSolves, Transform

_RESTART = 15
_REFIT_COST = 20.0  # in cycles: a check that the levels still fit, and now and then new ones


class StateDecompositions:
    """What the decompositions of one solve share: a preconditioner, and how well it works."""

    def __init__(self) -> None:
        self.solves: StateSolves | None = None
        self.rate = 1.0  # the error that the last cycle left
        self.fresh_rate = 0.0  # the same when the preconditioner was new
        self.lost_cycles = 0.0

    def at(
        self,
        jacobian: Jacobian,
        fit: Callable[[], StateSolves],
        control_solve: Transform | None,
    ) -> OperatorPair:
        return OperatorPair(StateDecomposition(self, jacobian, fit, control_solve))


class StateDecomposition(Decomposition):
    name = "state and adjoint solves"

    def __init__(
        self,
        shared: StateDecompositions,
        jacobian: Jacobian,
        fit: Callable[[], StateSolves],
        control_solve: Transform | None,
    ) -> None:
        m, k = jacobian.control.shape
        super().__init__(VectorSpace(m + k), m + k, m, k)
        self._shared, self._jacobian, self._fit = shared, jacobian, fit
        self._is_fitted = False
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

    def _solves(self) -> StateSolves:
        shared = self._shared
        # The user's own solves belong to their point; levels are ours to keep.
        is_stale = shared.lost_cycles > _REFIT_COST or not isinstance(shared.solves, Multigrid)
        if is_stale and not self._is_fitted:
            shared.solves = None
            shared.solves = self._fit()
            self._is_fitted, shared.lost_cycles, shared.fresh_rate, shared.rate = (
                True,
                0.0,
                0.0,
                1.0,
            )
        assert shared.solves
        return shared.solves

    def _solve(self, b: Vector, accuracy: float, transposed: bool) -> Vector:
        shared, space = self._shared, self.space
        if not space.max_norm(b):
            return b
        system = _Preconditioned(self._jacobian, self._solves(), transposed, space)
        residual = np.empty(self.m)
        system.cycle(b, residual)
        self._count(1, shared.rate)
        if shared.rate <= accuracy:
            shared.rate *= 1.2  # unchecked, so it is trusted less and less
            return residual
        solver = Gmres(system, np.zeros(self.m), residual, space, _RESTART)
        first, ending, error = solver.residual_norm, None, 1.0
        while not (error <= accuracy or ending or solver.iterations >= self.limit):
            ending = solver.advance()
            error = solver.residual_norm / first * min(system.rate, 1.0)
            self._count(solver.iterations + 1, error)
        if ending is Ending.NOT_FINITE or not error <= math.sqrt(accuracy):
            raise RankDeficient
        solver.synchronize()
        if system.rate < 1:  # one more step of the plain iteration is free
            space.axpy(1.0, residual, solver.solution)
        shared.rate = system.rate
        shared.fresh_rate = (
            max(shared.fresh_rate, system.rate) if self._is_fitted else shared.fresh_rate
        )
        if 0 < shared.fresh_rate < min(shared.rate, 1):
            share = max(math.log(shared.rate) / math.log(shared.fresh_rate), 0)
            shared.lost_cycles += (solver.iterations + 1) * (1 - share)
        return solver.solution

    def _count(self, cycles: int, error: float) -> None:
        if self.monitor:
            self.monitor.count_inner("GMRES", cycles, error)


class _Preconditioned:
    """M c_y, for a cycle M. Its residual is near the error, which c_y's own residual is not."""

    def __init__(
        self, jacobian: Jacobian, solves: StateSolves, transposed: bool, space: VectorSpace
    ) -> None:
        self._space, self.rate = space, 1.0
        self._apply = jacobian.state.apply_transposed if transposed else jacobian.state.apply
        self.cycle = solves.solve_transposed if transposed else solves.solve

    def multiply(self, v: Vector, out: Vector) -> None:
        product = np.empty_like(v)
        self._apply(v, product)
        self.cycle(product, out)
        self.rate = self._space.norm(np.subtract(v, out, out=product))

    def precondition(self, v: Vector, out: Vector) -> None:
        out[:] = v
