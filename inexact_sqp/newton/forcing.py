"""Adaptive forcing terms: choice 2 of Eisenstat and Walker (1996), with a floor."""

import math

from ..evaluation import Point
from ..stopping import Targets

TIGHTEST = 1e-10
_TINY_SYSTEM = 200


class AdaptiveForcing:
    """How far to reduce the residual: little far from the solution, quadratically near it."""

    def __init__(self, largest: float) -> None:
        self._largest = largest
        self.last: tuple[float, float] | None = None

    def __call__(self, point: Point, weight: float, targets: Targets) -> float:
        residual = point.residual(weight)
        if is_cheap_to_solve(point) or not residual:
            return TIGHTEST
        forcing = self._largest
        if self.last:
            before = math.hypot(self.last[0], weight * self.last[1])
            forcing = 0.9 * (residual / max(before, residual)) ** 2
        self.last = point.optimality, point.infeasibility
        if targets.forcing:
            return min(targets.forcing, self._largest)
        if targets.are_met:  # this step is to show how far the solution still is
            return min(1e-2 if point.has_preconditioner else 1e-4, self._largest)
        # Accuracy beyond the stopping test is wasted, but a near miss costs a whole iteration.
        goal = min(
            targets.optimality, weight * targets.infeasibility if point.total_m else math.inf
        )
        enough = 0.5 * goal / residual
        if forcing < 10 * enough:
            forcing = enough
        return min(max(forcing, TIGHTEST), self._largest)


def is_cheap_to_solve(point: Point) -> bool:
    """Unpreconditioned residuals say little about the error, so finish where that is quick."""
    return not point.has_preconditioner and point.total_size <= _TINY_SYSTEM
