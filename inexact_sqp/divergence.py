"""Iterates that go to infinity: an unbounded problem, or a failure."""

from itertools import pairwise

from .evaluation import Point
from .result import Record, Status, Stop
from .stopping import Targets

_INFINITE = 1e20  # the growth of ‖x‖ that counts as infinite
_FAR = 1e13  # beyond this, Newton's equations along a ray are singular to working precision


class Divergence:
    def __init__(self, start: Point) -> None:
        self._size, self._was_feasible = max(start.x_norm, 1.0), False

    def check(self, point: Point, history: list[Record], targets: Targets) -> None:
        growth = point.x_norm / self._size
        self._was_feasible |= targets.is_feasible
        if growth <= _FAR or (growth <= _INFINITE and not _is_on_a_ray(history[-10:])):
            return
        if point.f < history[0].fun and (targets.is_feasible or self._is_nearly_feasible(point)):
            raise Stop(
                Status.UNBOUNDED,
                "The objective keeps falling along feasible points that go to infinity. "
                "Check its sign, or add a regularization or a constraint.",
            )
        if growth > _INFINITE:
            raise Stop(Status.STALLED, "The iterates diverge. Try a start nearer to feasibility.")

    def _is_nearly_feasible(self, point: Point) -> bool:
        if point.infeasibility <= 1e3 * point.c_noise:  # rounding hides a contradiction too
            return self._was_feasible
        return point.c_flatness >= 1e6


def _is_on_a_ray(records: list[Record]) -> bool:
    """Whether f has fallen at every step, and its slope has not."""
    is_falling = len(records) == 10 and all(new.fun < old.fun for old, new in pairwise(records))
    return is_falling and records[-1].optimality >= records[0].optimality / 2
