"""Notices bounds that conflict with the constraints, where each step would cost more."""

import math

from ...evaluation import Point
from ...loop import Stall

_MOST_STEPS = 16
_LEVEL = 1e-3  # the relative change of ‖c‖ that counts as none
_OUTWEIGHS = 1e3


class ConflictWatch:
    """Counts the steps that leave ‖c‖ level, though λ prices it far above anything in f."""

    def __init__(self) -> None:
        self._level, self._steps = math.inf, 0

    def check(self, point: Point, is_feasible: bool) -> None:
        if is_feasible or abs(point.infeasibility - self._level) > _LEVEL * point.infeasibility:
            self._level, self._steps = point.infeasibility, 0
            return
        self._steps += 1
        price = point.space.dot(point.multipliers, point.c)
        stake = point.gradient_norm * max(point.x_norm, 1.0)
        if self._steps >= _MOST_STEPS and price > _OUTWEIGHS * stake:
            raise Stall(
                "The constraint violation no longer falls, and the multipliers diverge. The bounds "
                "and the constraints probably leave no feasible point: widen them, or try another "
                "start.",
                None,
            )
