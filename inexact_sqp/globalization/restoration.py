"""Restoration: ½‖c‖² is minimized within the bounds, by Levenberg and Marquardt's method.

It needs products with A alone, and any rank. A stationary point of ‖c‖ may be a saddle or a
maximum, so it counts as the least violation only if descents from points around it end no lower.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra import ROUNDING, Box, Vector
from ..evaluation import NOISE_MARGIN, Evaluator, Point, Values
from ..evaluation.differences import difference_product

_MOST_STEPS, _MOST_PRODUCTS = 100, 2000  # of one descent [cap]
_MOST_ITERATIONS = 500  # for one step [cap]
_ACCURACY = 1e-6  # the relative residual of a step's normal equations [tuned]
_DAMPING, _LEAST_DAMPING = 10, 1e-8  # its factor after a step; its least share of ‖A‖² [tuned]
_LONGEST = 10  # the longest step, over ‖x‖ [tuned]
_HUGE = 1e80  # a ‖λ‖ beside which f has no part in the Lagrangian's curvature [rounding]
OUT_OF_REACH = 0.1  # the relative slope of ‖c‖ below which its linearization misleads [tuned]
_MOST_TRIALS = 30  # of one step, each with more damping [cap]
_STILL, _FLAT = 1e-7, 1e-4  # relative slopes of ‖c‖ that end a descent; that are flat [tuned]
_FAR_ABOVE_NOISE = 1e6  # a ‖c‖ over its rounding error that leaves no doubt [rounding]
_NUDGES = 1e-2, -0.3, 1.0  # the relative moves to those points [tuned]
_FELT = 1e-5  # the share of ‖c‖ by which such a move must change c [tuned]
_FURTHER = tuple(100.0**power for power in range(8))  # the factors on one that does not [cap]
LOWER = 0.99  # the share of ‖c‖ below which it has fallen [tuned]


@dataclass(frozen=True)
class Restored:
    values: Values
    is_feasible: bool = False
    is_least: bool = False  # whether ‖c‖ has a local minimum here, above zero
    is_too_large: bool = False  # whether the products ran out, as they do on a fine mesh


def restored(start: Vector, evaluator: Evaluator, target: float) -> Restored:
    """The lowest point found on the way to ‖c‖ ≤ target. This invalidates the last Jacobian."""
    box, space = _interior(evaluator), evaluator.space
    best = _Descent(evaluator, box, target)(box.clip(start))
    for nudge, probe in zip(_NUDGES, space.probes(len(_NUDGES), evaluator.n), strict=True):
        if not best.is_least:
            break
        other = _Descent(evaluator, box, target)(
            _nudged(best.values, nudge * probe, evaluator, box)
        )
        if other.values.infeasibility < LOWER * best.values.infeasibility:
            best = other
    return best


def _nudged(values: Values, shares: Vector, evaluator: Evaluator, box: Box) -> Vector:
    """Far enough for c to change, since a flat point tells nothing of its variables' units."""
    move = shares * np.maximum(np.abs(values.x), 1.0)
    for factor in _FURTHER:
        x = box.clip(values.x + factor * move)
        x = np.where(x == values.x, box.clip(x - factor * move), x)  # away from an active bound
        change = evaluator.space.norm(evaluator.values(x).raw_c - values.raw_c)
        if not change < _FELT * values.infeasibility:
            break
    return x


def is_flat(point: Point, slope: float = _STILL) -> bool:
    """Whether the slope of ‖c‖ is negligible, or lost in the rounding error of a far larger c."""
    c, noise = point.infeasibility, point.c_noise
    is_large = c > _FAR_ABOVE_NOISE * noise
    floor = point.jacobian_norm * noise * max(point.x_norm, 1.0) / c / c if is_large and c else 0.0
    return c > 0 and point.c_relative_slope <= max(slope, floor)


class _Descent:
    def __init__(self, evaluator: Evaluator, box: Box, target: float) -> None:
        self._evaluator, self._space, self._box = evaluator, evaluator.space, box
        self._target, self._damping, self._products = target, 0.0, 0

    def __call__(self, x: Vector) -> Restored:
        values = self._evaluator.values(x)
        if not values.is_finite:
            return Restored(values)
        for steps_left in range(_MOST_STEPS, -1, -1):
            weights = values.c / (values.infeasibility or 1.0) * _HUGE
            point = Point(self._evaluator, values, weights)
            noise = point.c_noise + ROUNDING * point.jacobian_norm
            if values.infeasibility <= max(self._target, NOISE_MARGIN * noise):
                return Restored(values, is_feasible=True)
            if is_flat(point) or not steps_left or (lower := self._lower(point)) is None:
                break
            values = lower
        is_too_large = self._products >= _MOST_PRODUCTS
        return Restored(values, is_least=is_flat(point, _FLAT), is_too_large=is_too_large)

    def _lower(self, point: Point) -> Values | None:
        model, longest = _Model(point, self._box), _LONGEST * max(point.x_norm, 1.0)
        least = _LEAST_DAMPING * min(point.jacobian_norm, point.infeasibility / longest) ** 2
        self._damping, step, is_concave = max(self._damping, least), np.empty(0), False
        for _ in range(_MOST_TRIALS):
            if is_concave:  # damping would hide the way down
                step /= 4
            elif self._products < _MOST_PRODUCTS:
                step, is_concave = self._step(model, longest)
            else:
                break
            trial = self._evaluator.values(self._box.clip(point.x + step))
            if trial.is_finite and trial.infeasibility < point.infeasibility + point.c_noise:
                self._damping /= _DAMPING
                return trial
            if not is_concave:  # at least so much that the step is a third as long
                alone = self._space.norm(model.gradient) / (self._space.norm(step) or math.inf)
                self._damping = max(_DAMPING * self._damping, 3 * alone)
        return None

    def _step(self, model: "_Model", longest: float) -> tuple[Vector, bool]:
        """By conjugate gradients, and whether they met negative curvature (Steihaug, 1983)."""
        space, residual, direction = self._space, -model.gradient, -model.gradient
        step, square = np.zeros(residual.size), space.dot(residual, residual)
        goal = _ACCURACY**2 * square
        limit = self._products + min(2 * space.total(step.size) + 2, _MOST_ITERATIONS)
        while square > goal and self._products < limit:
            self._evaluator.poll()
            self._products += 1
            image = model.product(direction) + self._damping * direction
            if (curvature := space.dot(direction, image)) < 0:
                return longest / space.norm(direction) * direction, True
            if not 0 < curvature < math.inf:
                break
            space.axpy(square / curvature, direction, step)
            space.axpy(-square / curvature, image, residual)
            last, square = square, space.dot(residual, residual)
            direction = residual + square / last * direction
        return step / max(space.norm(step) / longest, 1.0), False


class _Model:
    """Of ½‖c‖², in the free entries. It is Gauss-Newton's, unless ‖c‖ is too flat for that."""

    def __init__(self, point: Point, box: Box) -> None:
        gradient, sides = point.jacobian.rmatvec(point.c), point.evaluator.constraint_bounds
        self._is_free = np.where(gradient > 0, point.x > box.lower, point.x < box.upper)
        self._is_active = (point.c != 0) | (sides.is_fixed if sides else True)
        self.gradient, self._point, self._bend = gradient * self._is_free, point, None
        if point.c_relative_slope < OUT_OF_REACH:
            self._bend = difference_product(point, np.ones(point.n))

    def product(self, v: Vector) -> Vector:
        point = self._point
        image = point.jacobian.rmatvec(point.jacobian.matvec(v) * self._is_active)
        if self._bend:
            image += point.infeasibility / _HUGE * self._bend(v)
        return np.asarray(image * self._is_free)


def _interior(evaluator: Evaluator) -> Box:
    """The bounds, a rounding error further in, since a model may have no value on them."""
    if (box := evaluator.bounds) is None:
        return Box(np.full(1, -np.inf), np.full(1, np.inf))
    most = np.where(box.is_fixed, 0.0, box.upper / 4 - box.lower / 4)
    lower, upper = (
        np.where(np.isfinite(side), np.minimum(ROUNDING * np.maximum(abs(side), 1.0), most), 0.0)
        for side in (box.lower, box.upper)
    )
    return Box(box.lower + lower, box.upper - upper)
