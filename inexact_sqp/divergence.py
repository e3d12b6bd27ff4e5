"""Iterates that go to infinity: an unbounded problem, or a failure."""

from itertools import pairwise

import numpy as np

from .box import Box
from .checks import Vector
from .evaluation import Point, Values
from .evidence import falls_on, has_feasible_point, turns_up
from .result import Record, Status, Stop
from .stopping import Targets, slope_of_violation

_INFINITE = 1e20  # the growth of ‖x‖ that counts as infinite
_FAR = 1e13  # beyond this, Newton's equations along a ray are singular to working precision
_BOTTOMLESS = 1e100  # the growth of −f that counts as infinite
_AWAY, _LARGE = 100, 1e4  # a growth and an entry of x from which a success is looked past
_NO_BOUND = 1e19  # as other solvers have it
_NOISY, _PATIENCE = 1e9, 60  # a growth from which rounding may pass for curvature; iterations

_REMEDY = "Check its sign, or add a regularization or a constraint."
_UNBOUNDED = f"The objective keeps falling along feasible points, with no end in sight. {_REMEDY}"
_PROBABLY = (
    "The iterates have gone so far that rounding holds them up, and the objective has fallen with "
    f"them: it is probably unbounded. {_REMEDY}"
)
_DIVERGING = "The iterates diverge. Try a start nearer to feasibility."
_EITHER = " The objective falls with them, so the problem may be unbounded, or infeasible."


class Divergence:
    def __init__(self, start: Point) -> None:
        self._size, self._was_feasible = max(start.x_norm, 1.0), False
        self._depth = _BOTTOMLESS * max(abs(start.f), start.gradient_norm * self._size, 1.0)
        self._first_f = start.f
        self._last: Values | None = None  # only where there are bounds to run into

    def check(self, point: Point, history: list[Record], targets: Targets) -> None:
        growth, last = point.x_norm / self._size, self._last
        self._was_feasible |= targets.is_feasible
        if point.evaluator.has_inequalities and (growth > _FAR / 1e3 or point.f < -self._depth):
            self._last = point.without_derivatives()
        if growth > _NOISY and not targets.is_stationary and _is_lost_in_rounding(history):
            raise Stop(Status.STALLED, _PROBABLY)
        is_far = point.f < -self._depth or (growth > _FAR and _is_on_a_ray(history[-10:]))
        is_infinite, has_fallen = growth > _INFINITE, point.f < history[0].fun
        if not (is_infinite or (is_far and _is_way_open(last, point))):
            return
        is_near = targets.is_feasible or self._is_nearly_feasible(point, history, is_infinite)
        if has_fallen and (is_near or (is_infinite and _can_pay(point, history))):
            if is_near and turns_up(point, -self._depth):
                return
            # This far out, a contradiction among the constraints is too small to be seen.
            shrink = 1 / max(growth, 1.0)
            if self._was_feasible or has_feasible_point(point, shrink, targets.infeasibility):
                raise Stop(Status.UNBOUNDED, _UNBOUNDED)
        elif not is_infinite:
            return
        raise Stop(Status.STALLED, _DIVERGING + _EITHER * has_fallen)

    def is_still_falling(self, point: Point) -> bool:
        """Far from the start, a slope like that of −log x passes for zero, or for rounding."""
        is_far = point.x_norm > _AWAY * self._size and point.space.max_norm(point.x) > _LARGE
        return is_far and falls_on(point, 1e-6 * abs(point.f - self._first_f))

    def _is_nearly_feasible(self, point: Point, history: list[Record], is_last: bool) -> bool:
        if point.infeasibility <= 1e3 * point.c_noise:  # rounding hides a contradiction too
            return self._was_feasible or is_last  # for `has_feasible_point` to decide
        slope, size = slope_of_violation(point)
        # Large entries of x that c does not depend on are no excuse, unless c has grown with them.
        if _has_c_grown(history):
            size = point.x_norm
        return point.c_flatness >= 1e6 and slope * size >= 1e6 * point.infeasibility


def _has_c_grown(history: list[Record]) -> bool:
    sizes = [record.infeasibility for record in history]
    return min(sizes[-3:]) > 1e9 * max(sizes[:3])


def _can_pay(point: Point, history: list[Record]) -> bool:
    """Whether c is what inexact steps have left, and removing it would cost little of f's fall."""
    slope, _ = slope_of_violation(point)
    if not (slope and _has_c_grown(history)):
        return False
    price = max(point.space.norm(point.multipliers), point.gradient_norm / slope)
    return 10 * price * point.infeasibility < history[0].fun - point.f


def _is_lost_in_rounding(history: list[Record]) -> bool:
    """Whether f, after a vast fall, has long crept on with no sign of a minimum."""
    earlier, recent = history[:-_PATIENCE], history[-_PATIENCE:]
    if not earlier or not 10 * earlier[-1].fun < recent[-1].fun < -1e6 * abs(history[0].fun):
        return False
    return min(r.optimality for r in recent) >= min(r.optimality for r in earlier) / 2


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
