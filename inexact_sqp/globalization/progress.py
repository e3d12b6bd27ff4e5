"""Telling progress from rounding error."""

import math

from ..algebra import ROUNDING
from ..evaluation import Point, Resumable, entries

_MOST_IDLE_STEPS = 10  # in a row, before a solve stalls [cap]
CLEAR_FALL = 0.9  # the share of itself that a residual must fall to, to count as progress [tuned]
_QUADRATIC_NOISE = 10  # the weight of f's quadratic term, as it is known only roughly [rounding]
NO_DESCENT = "No step that lowers the merit function was found."
NO_DECREASE = "The line search found no decrease."
NO_PROGRESS = f"{_MOST_IDLE_STEPS} iterations in a row made no progress."


def objective_noise(point: Point, curvature: float) -> float:
    """The rounding error of f's constant, linear and quadratic terms."""
    size = point.x_norm
    linear, quadratic = point.gradient_norm * size, _QUADRATIC_NOISE * curvature * size * size
    return ROUNDING * (abs(point.f) + linear + quadratic)


class IdleSteps(Resumable):
    """Counts the steps in a row that lowered neither the merit function nor the residual."""

    saved = entries("residual_to_beat", idle_steps="count")

    def __init__(self) -> None:
        self.count, self.residual_to_beat = 0, math.inf

    def are_too_many(self, residual: float, has_merit_fallen: bool) -> bool:
        self.count += 1
        if has_merit_fallen or residual < self.residual_to_beat:
            self.count, self.residual_to_beat = 0, CLEAR_FALL * residual
        return self.count >= _MOST_IDLE_STEPS
