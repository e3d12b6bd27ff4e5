"""The choice of the Krylov solver, and its iterations under the solve's clock."""

from collections.abc import Iterator

import numpy as np

from ..algebra import Vector, trim_heap
from ..evaluation import Point
from ..krylov import Ending, Gmres, KrylovSolver, Minres
from ..problem import Problem
from ..result import Status, Stop
from ..running import Monitor
from .system import PrimalDualSystem

_FULL_BASIS = 2000  # the n + m up to which GMRES never restarts: a basis of 64 MB [cap]
_LEAST_RESTART = 40  # the iterations of a GMRES cycle beyond that size [tuned]
# A basis of so many bytes, and so many iterations, is given up if it converges at this rate [tuned]
_EARLY_RESTARTS = (32 << 20, 2, 0.15), (128 << 20, 3, 0.5), (1 << 30, 1, 0.3)
_LARGEST_KEPT = 2 << 30  # bytes of a basis that is kept for the next solve [cap]
_BASIS_BYTES = 16  # that GMRES stores for each entry and iteration [cap]
_LEAST_VECTORS = 7  # that either solver allocates [cap]
_NEGLIGIBLE = 1e-10  # an asymmetry, or a negative Ritz value, that counts as none [rounding]


class Solvers:
    def __init__(
        self, problem: Problem, monitor: Monitor, kind: str = "auto", restart: int | None = None
    ) -> None:
        self._monitor, self._is_spd = monitor, problem.preconditioner_is_spd
        self.kind, self._may_switch, self._restart = kind, kind == "auto", restart
        self._storage: list[Vector] = []
        if self.kind == "minres" and problem.preconditioner and self._is_spd is False:
            raise ValueError(
                "krylov: 'minres' needs a symmetric positive definite preconditioner, and this "
                "problem's is not; use 'gmres' or 'auto'"
            )

    @property
    def name(self) -> str | None:
        return None if self.kind == "auto" else self.kind.upper()

    @property
    def is_misled(self) -> bool:
        return self._monitor.logbook.is_misled

    def iterate(
        self, system: PrimalDualSystem, solution: Vector, residual: Vector, limit: int
    ) -> Iterator[tuple[KrylovSolver, Ending | None]]:
        """Yield after each of at most `limit` iterations; the last may come with an `Ending`."""
        solver = self._start(system, solution, residual)
        initial = solver.residual_norm or 1.0
        for count in range(1, limit + 1):
            ending = solver.advance()
            self._monitor.count_inner(solver.name, count, solver.residual_norm / initial)
            if ending is Ending.INDEFINITE_PRECONDITIONER and self._may_switch:
                self.kind, ending = "gmres", None
                solver = self._start(system, solution, residual)
            if ending in (Ending.INDEFINITE_PRECONDITIONER, Ending.NOT_FINITE):
                remedy = "Check the Jacobian, the Hessian and the preconditioner."
                if ending is Ending.INDEFINITE_PRECONDITIONER:
                    remedy = "Use krylov='gmres'."
                raise Stop(Status.STALLED, f"{solver.name} stopped: {ending.value}. {remedy}")
            if sum(rows.nbytes for rows in self._storage) > _LARGEST_KEPT:
                self._storage = []  # so that it is freed before the model's next evaluation
            yield solver, ending
            if ending:
                return

    def solve(
        self, system: PrimalDualSystem, solution: Vector, residual: Vector, limit: int, share: float
    ) -> tuple[KrylovSolver, Ending | None]:
        """Reduce the residual to this share of itself, which counts as `SOLVED`."""
        goal = share * system.point.space.norm(residual)
        for solver, ending in self.iterate(system, solution, residual, limit):
            if solver.residual_norm <= goal:
                ending = Ending.SOLVED
                break
        solver.synchronize()
        return solver, ending

    def _start(self, system: PrimalDualSystem, solution: Vector, residual: Vector) -> KrylovSolver:
        if system.preconditioner and system.point.evaluator.automatic:
            self.kind = "gmres"  # it may come in after some steps without
        if self.kind == "auto":
            self.kind = "minres" if self._suits_minres(system) else "gmres"
        space = system.point.space
        if not self._storage:
            trim_heap(_LEAST_VECTORS * solution.nbytes)
        if self.kind == "minres":
            return Minres(system, solution, residual, space)
        size = system.point.total_size
        restart = self._restart or max(_FULL_BASIS**2 // size, _LEAST_RESTART)
        early = [
            (self._restart or max(budget // (_BASIS_BYTES * size), least), rate)
            for budget, least, rate in _EARLY_RESTARTS
        ]
        return Gmres(system, solution, residual, space, restart, early, self._storage)

    def _suits_minres(self, system: PrimalDualSystem) -> bool:
        if system.preconditioner is None:
            # Unrestarted GMRES is MINRES without its loss of orthogonality.
            return system.point.total_size > _FULL_BASIS
        if self._is_spd is not None:
            return self._is_spd
        space = system.point.space
        u, v = space.probes(2, system.size)
        pu, pv = np.empty_like(u), np.empty_like(v)
        system.precondition(u, pu)
        system.precondition(v, pv)
        least = min(space.dot(u, pu), space.dot(v, pv))
        return least > 0 and abs(space.dot(u, pv) - space.dot(v, pu)) <= _NEGLIGIBLE * least


def hidden_negative_curvature(solver: KrylovSolver, point: Point) -> float:
    """The size of a negative eigenvalue that the Krylov space reveals beyond the m of A, or 0.

    A Newton step can pass the SMART tests on its way to a saddle point. But if K has more than m
    negative Ritz values, W is indefinite on the null space of A. MINRES repeats Ritz values once
    it loses orthogonality, so its count tells only where m is 0.
    """
    m = point.total_m
    if point.has_preconditioner or (m and not isinstance(solver, Gmres)):
        return 0.0
    values = solver.ritz_values()
    if values.size <= m or values[m] >= -_NEGLIGIBLE * abs(values).max():
        return 0.0
    return -float(values[m])
