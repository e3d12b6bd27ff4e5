"""Telling progress from rounding error, and saying why there is none."""

import math
from typing import Any

from ..checks import ROUNDING
from ..evaluation import Point
from ..krylov import Ending
from ..loop import Stall, preconditioner_advice
from ..stopping import Estimate
from .step import Step

_MOST_IDLE_STEPS = 10
NO_DESCENT = "No step that lowers the merit function was found."
NO_DECREASE = "The line search found no decrease."
NO_PROGRESS = f"{_MOST_IDLE_STEPS} iterations in a row made no progress."


def objective_noise(point: Point, curvature: float) -> float:
    """The rounding error of f's constant, linear and quadratic terms."""
    size = point.x_norm
    return ROUNDING * (abs(point.f) + point.gradient_norm * size + 10 * curvature * size * size)


class Patience:
    """Counts the steps in a row that lowered neither the merit function nor the residual."""

    def __init__(self) -> None:
        self.idle_steps, self.residual_to_beat = 0, math.inf

    def is_lost(self, residual: float, is_sound: bool) -> bool:
        self.idle_steps += 1
        if is_sound or residual < self.residual_to_beat:
            self.idle_steps, self.residual_to_beat = 0, 0.9 * residual
        return self.idle_steps >= _MOST_IDLE_STEPS


def stall(step: Step[Any], estimate: Estimate | None, event: str) -> Stall:
    if step.test or step.ending is Ending.SOLVED:
        remedy = (
            "Test the derivatives with check_derivatives; if they are right, tol may be below "
            "the noise in f and c."
        )
    elif step.ending is Ending.BREAKDOWN:
        remedy = (
            f"The Krylov solver ended in {step.ending.value}. Test the derivatives and the "
            "preconditioner with check_derivatives."
        )
    else:
        advice = preconditioner_advice(step.system.preconditioner is not None)
        remedy = f"{advice}, unless check_derivatives finds a fault."
    return Stall(f"{event} {remedy}", estimate)
