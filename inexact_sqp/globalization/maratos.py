"""The remedies for the Maratos effect in section 4 of Powell (1983), for every driver's search.

Near a solution the unit step d can raise both f and ‖c‖, by O(‖d‖²), and still converge
superlinearly. A merit function then cuts it short at every iteration.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ..algebra import Vector
from ..evaluation import Point, Resumable, State, Values, entries
from .line_search import Accepted, armijo_search
from .merit import Merit
from .moves import Move, Stall

Correction: TypeAlias = bool | Literal["coleman-conn"]  # True is Mayne and Polak's


@dataclass(frozen=True)
class Corrections:
    """What a driver's subproblem must offer. None means that it has no useful answer."""

    restoring: Callable[[Values], Vector | None]  # d̃ of (4.10), from the values at x + d
    tangential: Callable[[], Vector | None]  # the step under (4.12): A d = 0


class Remedies(Resumable):
    """A line search that lets good unit steps through.

    Mayne and Polak follow the arc x + α d + α² d̃ (4.11). Coleman and Conn take a tangential step
    and then one d̃ for all of c; that has no descent property, so the arc backs it up. The watchdog
    lets the step from the best point raise φ, and goes back there unless one of the next
    `watchdog` steps makes up for it.
    """

    saved = entries("_best", "_owed", "_steps_left", "_must_descend")

    def __init__(self, correction: Correction, watchdog: int, poll: Callable[[], None]) -> None:
        self._correction, self._watchdog, self._poll = correction, watchdog, poll
        self._best: State | None = None  # the point to go back to, while a rise is outstanding
        self._owed, self._steps_left = 0.0, 0
        self._must_descend = False

    def watch(self, step: Callable[[], Move]) -> Move:
        """Take the step, or go back to the best point if a rise of φ was not made up for."""
        if self._best is None:
            return step()
        if self._steps_left > 0:
            with suppress(Stall):
                return step()
        best, self._best, self._must_descend = self._best, None, True
        assert best
        values, multipliers = Values(**best["values"]), best["multipliers"]
        return Move(values, multipliers, None, {"test": "back"}, best["bound_multipliers"])

    def search(
        self,
        merit: Merit,
        point: Point,
        direction: Vector,
        multipliers: Callable[[], Vector],
        corrections: Corrections,
        **rules: Any,
    ) -> Accepted | None:
        """`armijo_search` under its `rules`. `multipliers` gives the subproblem's, for (4.14)."""
        decrease, noise = rules["required_decrease"], rules.get("noise", 0.0)

        def lowers_lagrangian(trial: Values) -> bool:  # (4.14)
            change = point.space.dot(multipliers(), trial.raw_c - point.raw_c)
            return trial.is_finite and trial.f + change < point.f

        accepted = None
        if self._correction == "coleman-conn" and rules.get("longest", 1.0) == 1:
            accepted = _coleman_conn(merit, point, corrections, merit(point) - decrease + noise)
            if accepted and (admits := rules.get("admits")) and not admits(accepted.values, 1.0):
                accepted = None
        may_rise = self._watchdog and not self._best and not self._must_descend
        rules["correct"] = corrections.restoring if self._correction else None
        rules["excuses"] = lowers_lagrangian if may_rise else None
        accepted = accepted or armijo_search(merit, point, direction, poll=self._poll, **rules)
        self._must_descend = False
        if accepted and self._best:
            self._steps_left -= 1
            before = merit(Values(**self._best["values"]))
            if merit(accepted.values) <= before - self._owed + noise:  # (4.13)
                self._best = None
        elif accepted and accepted.excused:
            self._best = {
                "values": vars(point.without_derivatives()),
                "multipliers": point.multipliers,
                "bound_multipliers": point.bound_multipliers,
            }
            self._owed, self._steps_left = decrease, self._watchdog
        return accepted


def _coleman_conn(
    merit: Merit, point: Point, corrections: Corrections, ceiling: float
) -> Accepted | None:
    """The point (4.8) with d from (4.12), if φ there is at most `ceiling`."""
    evaluator = point.evaluator
    trial: Values = point
    for find in (lambda _: corrections.tangential(), corrections.restoring):
        if not trial.is_finite or (step := find(trial)) is None:
            return None
        trial = evaluator.values(evaluator.clipped(trial.x + step))
    return Accepted(trial, 1.0, corrected=True) if merit(trial) <= ceiling else None
