"""Notices bounds that conflict with the constraints, where each step would cost more."""

import math

from ...evaluation import Point
from ...loop import Stall

_MOST_STEPS = 16
_LEVEL = 1e-3  # the relative change of ‖c‖ that counts as none
_OUTWEIGHS = 1e3
CONFLICT = (
    "The multipliers diverge, so the bounds and the constraints probably leave no feasible point: "
    "widen them, or try another start."
)


def violation_outweighs_objective(point: Point) -> bool:
    """Whether λ prices the violation far above anything that x could change f by."""
    price = abs(point.space.dot(point.multipliers, point.c))
    return price > _OUTWEIGHS * point.gradient_norm * max(point.x_norm, 1.0)


class ConflictWatch:
    """Counts the steps in a row that leave ‖c‖ level."""

    def __init__(self) -> None:
        self._level, self._steps = math.inf, 0

    def check(self, point: Point, is_feasible: bool) -> None:
        self._steps += 1
        if is_feasible or abs(point.infeasibility - self._level) > _LEVEL * point.infeasibility:
            self._level, self._steps = point.infeasibility, 0
        if self._steps >= _MOST_STEPS and violation_outweighs_objective(point):
            raise Stall(f"The constraint violation no longer falls. {CONFLICT}", None)
