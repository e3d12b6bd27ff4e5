"""Armijo backtracking on a merit function, with an optional second-order correction."""

from collections.abc import Callable
from dataclasses import dataclass

from .checks import Vector
from .evaluation import Evaluator, Values
from .merit import Merit


@dataclass(frozen=True)
class Accepted:
    values: Values
    length: float
    corrected: bool


def armijo_search(
    evaluator: Evaluator,
    merit: Merit,
    start: Values,
    direction: Vector,
    *,
    required_decrease: float,
    shortest: float,
    noise: float = 0.0,
    admits: Callable[[Values, float], bool] | None = None,
    correct: Callable[[Values], Vector | None] | None = None,
    poll: Callable[[], None] = lambda: None,
) -> Accepted | None:
    """Halve α from 1 until φ(x + α d) ≤ φ(x) − α · required_decrease + noise.

    When the unit step fails, `correct` may return a correction d̂ from the values there, and the
    search follows the arc x + α d + α² d̂ (Mayne and Polak, 1982). `admits` may veto a point and its
    α. None means that no α down to `shortest` will do.
    """
    space, reference = evaluator.space, merit(start)
    length, correction = 1.0, None
    while length >= shortest:
        poll()
        x = start.x.copy()
        space.axpy(length, direction, x)
        if correction is not None:
            space.axpy(length**2, correction, x)
        trial = evaluator.values(x)
        is_lower = merit(trial) <= reference - length * required_decrease + noise
        if is_lower and (admits is None or admits(trial, length)):
            return Accepted(trial, length, correction is not None)
        if correct is not None and trial.is_finite and length == 1:
            correction, correct = correct(trial), None
            if correction is not None:
                continue
        length /= 2
    return None
