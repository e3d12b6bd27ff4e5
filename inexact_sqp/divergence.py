"""Iterates that go to infinity: an unbounded problem, or a failure."""

from itertools import pairwise

import numpy as np

from .box import Box
from .checks import Vector
from .evaluation import Point, Values
from .result import Record, Status, Stop
from .stopping import Targets, slope_of_violation

_INFINITE = 1e20  # the growth of ‖x‖ that counts as infinite
_FAR = 1e13  # beyond this, Newton's equations along a ray are singular to working precision
_BOTTOMLESS = 1e100  # the growth of −f that counts as infinite
_NO_BOUND = 1e19  # as other solvers have it


class Divergence:
    def __init__(self, start: Point) -> None:
        self._size, self._was_feasible = max(start.x_norm, 1.0), False
        self._depth = _BOTTOMLESS * max(abs(start.f), start.gradient_norm * self._size, 1.0)
        self._last: Values | None = None  # only where there are bounds to run into

    def check(self, point: Point, history: list[Record], targets: Targets) -> None:
        growth, last = point.x_norm / self._size, self._last
        self._was_feasible |= targets.is_feasible
        if point.evaluator.has_inequalities and (growth > _FAR / 1e3 or point.f < -self._depth):
            self._last = Values(point.x, point.f, point.c, point.infeasibility, point.raw_c)
        is_far = point.f < -self._depth or (growth > _FAR and _is_on_a_ray(history[-10:]))
        if growth <= _INFINITE and not (is_far and _is_way_open(last, point)):
            return
        is_feasible = targets.is_feasible or self._is_nearly_feasible(point, history)
        if is_feasible and point.f < history[0].fun:
            raise Stop(
                Status.UNBOUNDED,
                "The objective keeps falling along feasible points, without any end in sight. "
                "Check its sign, or add a regularization or a constraint.",
            )
        if growth > _INFINITE:
            raise Stop(
                Status.STALLED,
                "The iterates diverge. Check that the constraints can be met, or try a start "
                "nearer to feasibility.",
            )

    def _is_nearly_feasible(self, point: Point, history: list[Record]) -> bool:
        if point.infeasibility <= 1e3 * point.c_noise:  # rounding hides a contradiction too
            return self._was_feasible
        slope, size = slope_of_violation(point)
        # Large entries of x that c does not depend on are no excuse, unless c has grown with them.
        if point.infeasibility > 1e9 * max(record.infeasibility for record in history[:3]):
            size = point.x_norm
        return point.c_flatness >= 1e6 and slope * size >= 1e6 * point.infeasibility


def _is_on_a_ray(records: list[Record]) -> bool:
    """Whether f has fallen at every step, and its slope has not."""
    is_falling = len(records) == 10 and all(new.fun < old.fun for old, new in pairwise(records))
    return is_falling and records[-1].optimality >= 0.99 * min(r.optimality for r in records[:-1])


def _is_way_open(last: Values | None, point: Point) -> bool:
    """Whether the last step leads to no bound, however distant."""
    evaluator, space = point.evaluator, point.space
    if not evaluator.has_inequalities:
        return True
    if last is None:
        return False

    def approach(box: Box | None, change: Vector) -> float:
        if box is None:
            return 0.0
        is_bounded = np.abs(np.where(change > 0, box.upper, box.lower)) < _NO_BOUND
        return space.max_norm(change * (is_bounded & (box.lower < box.upper)))

    step = point.x - last.x
    slight = 1e-9 * space.norm(step)
    return (
        approach(evaluator.bounds, step) <= slight
        and approach(evaluator.constraint_bounds, point.raw_c - last.raw_c)
        <= slight * point.jacobian_norm
    )
