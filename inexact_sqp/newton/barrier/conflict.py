"""Notices bounds that conflict with the constraints, where each step would cost more."""

import math
from dataclasses import dataclass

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


@dataclass
class ConflictWatch:
    """Counts the steps in a row that leave ‖c‖ level."""

    level: float = math.inf
    steps: int = 0

    def check(self, point: Point, is_feasible: bool) -> None:
        self.steps += 1
        if is_feasible or abs(point.infeasibility - self.level) > _LEVEL * point.infeasibility:
            self.level, self.steps = point.infeasibility, 0
        if self.steps >= _MOST_STEPS and violation_outweighs_objective(point):
            raise Stall(f"The constraint violation no longer falls. {CONFLICT}", None)
