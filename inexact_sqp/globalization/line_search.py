"""Armijo backtracking on a merit function, with an optional second-order correction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..algebra import Box, Vector
from ..evaluation import Point, Values
from .merit import Merit

SHORTEST = 1e-10  # the shortest step worth trying, as a share of d or of x [rounding]
_LEAST_CUT, _MOST_CUT = 0.1, 0.5  # the share of α that interpolation leaves [tuned]


@dataclass(frozen=True)
class Accepted:
    values: Values
    length: float
    corrected: bool
    excused: bool = False  # from the decrease condition

    def details(self, **more: Any) -> dict[str, Any]:
        """Fields of the step's `Record`."""
        return {"step_length": self.length, "corrected": self.corrected, **more}


def armijo_search(
    merit: Merit,
    start: Point,
    direction: Vector,
    *,
    required_decrease: float,
    shortest: float,
    longest: float = 1.0,
    slope: float | None = None,
    noise: float = 0.0,
    box: Box | None = None,
    admits: Callable[[Values, float], bool] | None = None,
    excuses: Callable[[Values], bool] | None = None,
    lets_pass: Callable[[Values, float], bool] | None = None,
    correct: Callable[[Values], Vector | None] | None = None,
    restore: Callable[[Values], Values] | None = None,
    poll: Callable[[], None] = lambda: None,
) -> Accepted | None:
    """Shorten α from `longest` until φ(x + α d) ≤ φ(x) − α · required_decrease + noise.

    α is halved, or with φ's rate of descent `slope`, cut to between a tenth and a half by a
    parabola. When the unit step fails, `excuses` may let it pass. Or `correct` may return a
    correction d̂ from the values there, and the search follows the arc x + α d + α² d̂ (Mayne and
    Polak, 1982). Points are clipped to `box`, `restore` may replace one by a better one, and
    `admits` may veto one and its α, as `lets_pass` may accept one that φ rejects. None means that
    no α down to `shortest` will do.
    """
    evaluator, space, reference = start.evaluator, start.space, merit(start)
    length, correction = longest, None
    while length >= shortest:
        poll()
        x = space.combine(length, direction, 1.0, start.x)
        if correction is not None:
            space.axpy(length**2, correction, x)
        trial = evaluator.values(box.clip(x) if box else x)
        trial = restore(trial) if restore else trial
        value, is_first = merit(trial), length == 1 and correction is None
        is_lower = value <= reference - length * required_decrease + noise
        is_excused = not is_lower and is_first and excuses is not None and excuses(trial)
        may_pass = trial.is_finite and (is_lower or is_excused or lets_pass is not None)
        is_admitted = may_pass and (admits is None or admits(trial, length))
        if is_admitted and (is_lower or is_excused or (lets_pass and lets_pass(trial, length))):
            return Accepted(trial, length, correction is not None, is_excused)
        if correct is not None and trial.is_finite and is_first:
            correction = correct(trial)
            if correction is not None:
                continue
        if slope and slope > 0 and (bend := value - reference + length * slope) > 0:
            length *= min(max(length * slope / (2 * bend), _LEAST_CUT), _MOST_CUT)
        else:
            length = evaluator.shorter_step(length, direction)
    return None
