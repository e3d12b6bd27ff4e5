"""Notices bounds that conflict with the constraints, where each step would cost more."""

import math

from ..evaluation import Point, Resumable, entries
from ..globalization import Stall

_MOST_STEPS = 16  # in a row that leave ‖c‖ level [tuned]
_LEVEL = 1e-3  # the relative change of ‖c‖ that counts as none [tuned]
_OUTWEIGHS = 1e3  # |λᵀc| over ‖∇f‖‖x‖, from which the multipliers diverge [tuned]
CONFLICT = (
    "The multipliers diverge, so the bounds and the constraints probably leave no feasible point: "
    "widen them, or try another start."
)


def violation_outweighs_objective(point: Point) -> bool:
    """Whether |λᵀc| is far above anything that x could change f by."""
    price = abs(point.space.dot(point.multipliers, point.c))
    return price > _OUTWEIGHS * point.gradient_norm * max(point.x_norm, 1.0)


class ConflictWatch(Resumable):
    """Counts the steps in a row that leave ‖c‖ level."""

    saved = entries("level", "steps")
    level, steps = math.inf, 0

    def check(self, point: Point, is_feasible: bool) -> None:
        self.steps += 1
        if is_feasible or abs(point.infeasibility - self.level) > _LEVEL * point.infeasibility:
            self.level, self.steps = point.infeasibility, 0
        if self.steps >= _MOST_STEPS and violation_outweighs_objective(point):
            raise Stall(f"The constraint violation no longer falls. {CONFLICT}", None)
