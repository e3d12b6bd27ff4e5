"""The choice of the Krylov solver, and its iterations under the solve's clock."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Vector
from ..krylov import Ending, Gmres, KrylovSolver, Minres
from ..memory import make_room
from ..monitor import Monitor
from ..problem import Problem
from ..result import Status, Stop
from .system import PrimalDualSystem

if TYPE_CHECKING:
    from .options import InexactNewton

FULL_BASIS = 2000  # up to this n + m, GMRES never restarts
# A basis of so many bytes, and so many iterations, is given up if it converges at this rate.
_EARLY_RESTARTS = (32 << 20, 2, 0.15), (128 << 20, 3, 0.5)


class Solvers:
    def __init__(self, options: "InexactNewton", problem: Problem, monitor: Monitor) -> None:
        self._options, self._monitor = options, monitor
        self._is_spd = problem.preconditioner_is_spd
        self.kind: str = options.krylov
        self._storage: list[Vector] = []
        if self.kind == "minres" and problem.preconditioner and self._is_spd is False:
            raise ValueError(
                "krylov: 'minres' needs a symmetric positive definite preconditioner, and this "
                "problem's is not; use 'gmres' or 'auto'"
            )

    @property
    def name(self) -> str | None:
        return None if self.kind == "auto" else self.kind.upper()

    def iterate(
        self, system: PrimalDualSystem, solution: Vector, residual: Vector, limit: int
    ) -> Iterator[tuple[KrylovSolver, Ending | None]]:
        """Yield after each of at most `limit` iterations; the last may come with an `Ending`."""
        solver = self._start(system, solution, residual)
        initial = solver.residual_norm or 1.0
        for count in range(1, limit + 1):
            ending = solver.advance()
            self._monitor.count_inner(solver.name, count, solver.residual_norm / initial)
            if ending is Ending.INDEFINITE_PRECONDITIONER and self._options.krylov == "auto":
                self.kind, ending = "gmres", None
                solver = self._start(system, solution, residual)
            if ending in (Ending.INDEFINITE_PRECONDITIONER, Ending.NOT_FINITE):
                remedy = "Check the Jacobian, the Hessian and the preconditioner."
                if ending is Ending.INDEFINITE_PRECONDITIONER:
                    remedy = "Use krylov='gmres'."
                raise Stop(Status.STALLED, f"{solver.name} stopped: {ending.value}. {remedy}")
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
            make_room(7 * solution.nbytes)  # the least that either solver touches
        if self.kind == "minres":
            return Minres(system, solution, residual, space)
        size = system.point.total_size
        restart = self._options.restart or max(FULL_BASIS**2 // size, 40)
        early = [
            (self._options.restart or max(room // (16 * size), least), rate)
            for room, least, rate in _EARLY_RESTARTS
        ]
        return Gmres(system, solution, residual, space, restart, early, self._storage)

    def _suits_minres(self, system: PrimalDualSystem) -> bool:
        if system.preconditioner is None:
            # Unrestarted GMRES is MINRES without its loss of orthogonality.
            return system.point.total_size > FULL_BASIS
        if self._is_spd is not None:
            return self._is_spd
        space = system.point.space
        u, v = space.probes(2, system.size)
        pu, pv = np.empty_like(u), np.empty_like(v)
        system.precondition(u, pu)
        system.precondition(v, pv)
        least = min(space.dot(u, pu), space.dot(v, pv))
        return least > 0 and abs(space.dot(u, pv) - space.dot(v, pu)) <= 1e-10 * least
