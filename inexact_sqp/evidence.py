"""What values of f and c say about an iterate that has gone far, where residuals say little."""

import math

import numpy as np

from .checks import ROUNDING, Vector
from .evaluation import Point, Values

_DECADES = tuple(10.0**power for power in range(20))
_NUDGE, _SHAKE = 1e-3, 1e-7  # relative changes of x
_MOST_RESTORATIONS = 12


def falls_on(point: Point, slight: float) -> bool:
    """Whether L's slope promises more than `slight` for a doubling of x, and a value agrees."""
    space, ray = point.space, _ray(point)
    if not (slope := -space.dot(point.lagrangian_gradient, ray)) > slight:
        return False
    length = max(_NUDGE, 4 * ROUNDING * abs(point.f) / slope)  # so that f can show it
    if length > 1 or not (trial := _values(point, point.x + length * ray)).is_finite:
        return False
    change = trial.f - point.f + space.dot(point.multipliers, trial.raw_c - point.raw_c)
    if point.bound_multipliers is not None:
        change += space.dot(point.bound_multipliers, trial.x - point.x)
    return change < -length * slope / 2


def turns_up(point: Point, lowest: float) -> bool:
    """Whether f has a minimum at feasible points further out, before it falls below `lowest`."""
    ray, last = _ray(point), point.without_derivatives()
    for length in _DECADES:
        if last.f < lowest:
            break
        trial = _values(point, point.x + length * ray)
        allowed = 10 * length * (point.infeasibility + 1e6 * point.c_noise)
        if not (trial.is_finite and trial.infeasibility <= allowed):
            break
        if trial.f > last.f:
            # A ray climbs out of an endless valley too, but then a slight shake does as much.
            shake = _SHAKE * point.space.probe(point.n) * trial.x
            bend = sum(_values(point, trial.x + side * shake).f - trial.f for side in (1, -1))
            return abs(bend) < 1e-3 * (trial.f - last.f)
        last = trial
    return False


def has_feasible_point(point: Point, shrink: float, target: float) -> bool:
    """Whether Gauss-Newton steps from shrink · x reach ‖c‖ ≤ target. This ends the point's use."""
    from .reduced.decomposition import EXACT, RankDeficient  # that package imports the loop
    from .reduced.orthogonal import Projections

    x = shrink * point.x
    for _ in range(_MOST_RESTORATIONS):
        if not (values := _values(point, x)).is_finite:
            break
        if values.infeasibility <= target:
            return True
        here = Point(point.evaluator, values, np.zeros(point.m))
        try:
            x = here.x - Projections(here).transversal(here.c, EXACT**0.25)
        except RankDeficient:
            break
    return False


def _ray(point: Point) -> Vector:
    """The large entries of x."""
    return np.where(np.abs(point.x) > math.sqrt(point.space.max_norm(point.x)), point.x, 0.0)


def _values(point: Point, x: Vector) -> Values:
    evaluator = point.evaluator
    return evaluator.values(evaluator.bounds.clip(x) if evaluator.bounds else x)
