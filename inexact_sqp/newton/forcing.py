"""The forcing term η of a step, from which the SMART tests take their κ, ε and β."""

import math

from ..evaluation import Point
from ..running import Targets

TIGHTEST, _FACTORIZED = 1e-10, 1e-6  # the least η; and as good with exact factors [rounding]
_GAMMA = 0.9  # η = γ · (the last step's reduction)² [Eisenstat and Walker 1996, choice 2]
_LAST, _LAST_PLAIN = 1e-2, 1e-4  # η of a step that confirms success; without preconditioner [tuned]
_CLOSING = 1e-3  # the largest η on a barrier's last subproblems [tuned]
_MARGIN = 0.5  # the share of the stopping test's residual to aim at [tuned]
_NEAR_MISS = 10  # an η within this factor of the one that would finish is set to it [tuned]


def full_accuracy(point: Point) -> float:
    return _FACTORIZED if point.is_factorized else TIGHTEST


class FixedForcing:
    """As published: the tests keep their constants."""

    last: tuple[float, float] | None = None  # ‖∇L‖ and ‖c‖ at the last iterate

    def __call__(self, point: Point, weight: float, targets: Targets) -> float:
        return math.inf


class AdaptiveForcing(FixedForcing):
    """How far to reduce the residual: little far from the solution, quadratically near it."""

    def __init__(self, largest: float) -> None:
        self._largest = largest

    def __call__(self, point: Point, weight: float, targets: Targets) -> float:
        residual = point.residual(weight)
        if point.is_cheap_to_solve or not residual:
            return full_accuracy(point)
        forcing = self._largest
        if self.last:
            before = math.hypot(self.last[0], weight * self.last[1])
            forcing = _GAMMA * (residual / max(before, residual)) ** 2
        self.last = point.optimality, point.infeasibility
        if targets.forcing:
            return min(targets.forcing, self._largest)
        if targets.are_met:  # this step is to show how far the solution still is
            return min(_LAST if point.has_preconditioner else _LAST_PLAIN, self._largest)
        if targets.is_gap_closed and point.has_preconditioner:
            # Weakly active entries keep the residual from falling fast, so η would stay large.
            forcing = min(forcing, _CLOSING)
        # Accuracy beyond the stopping test is wasted, but a near miss costs a whole iteration.
        of_c = weight * targets.infeasibility if point.total_m else math.inf
        enough = _MARGIN * min(targets.optimality, of_c) / residual
        if forcing < _NEAR_MISS * enough:
            forcing = enough
        return min(max(forcing, TIGHTEST), self._largest)
