"""The quantities of Algorithm INS that have units: absolute as published, or relative."""

import math
from functools import cached_property
from typing import TypeAlias

from ..algebra import one_norm
from ..evaluation import Point
from ..globalization.line_search import SHORTEST
from ..primal_dual import Trial, smooth_slope

_PUBLISHED_GROWTH = 10  # of μ from one modification to the next [section 6]
_PUBLISHED_MARGIN = 1e-4  # of π over (4.5) [Algorithm INS]
_PUBLISHED_SHORTEST = 1e-6  # the α at which the search fails [section 6]
_GROWTH = 4  # the least growth of the shift, and its least multiple of θ [tuned]
_BACK, _ONWARD = 3, 8  # the last such shift is divided by this, and then multiplied [as in Ipopt]
_FIRST_SHARE, _BLIND = 1e-6, 30  # the first one over ‖W‖, and its growth [tuned]
_MARGIN = 1.1  # π over (4.5) [tuned]
_NORM_MARGIN = 1.2  # ‖A‖ over its estimate, which is from below [tuned]
_CANCELLED = 1e-8  # ‖W‖ over ‖∇f‖/‖x‖, below which W is a sum that cancels [rounding]


class PublishedScales:
    """Section 6."""

    weight = 1.0

    def __init__(self, least_curvature: float, first_shift: float, point: Point) -> None:
        self._first_shift, self._point = first_shift, point
        norm = one_norm(point.hessian.matvec, point.hessian.matvec, point.n, point.space)
        self.theta = least_curvature * max(norm, 1.0)

    @cached_property
    def jacobian_bound(self) -> float:
        point = self._point
        columns = one_norm(point.jacobian.matvec, point.jacobian.rmatvec, point.n, point.space)
        rows = one_norm(point.jacobian.rmatvec, point.jacobian.matvec, point.m, point.space)
        return min(math.sqrt(point.total_n) * columns, math.sqrt(point.total_m) * rows)

    def next_shift(self, shift: float, trial: Trial, hidden_curvature: float) -> float:
        return self._grown(shift)

    def convexifying_shift(self, shift: float, last: float) -> float:
        return self._grown(shift)

    def _grown(self, shift: float) -> float:
        return _PUBLISHED_GROWTH * shift + self._first_shift  # the sum of μ, 10 μ, 100 μ, …

    def raised_penalty(self, least: float) -> float:
        return least + _PUBLISHED_MARGIN

    def shortest_step(self, trial: Trial) -> float:
        return _PUBLISHED_SHORTEST


class RelativeScales:
    """The same quantities in the problem's own units."""

    def __init__(
        self, least_curvature: float, first_shift: float, point: Point, gamma: float = 0.0
    ) -> None:
        self._first_shift, self._point, self._gamma = first_shift, point, gamma
        self._length = max(point.x_norm, 1.0)
        # Where W vanishes, the gradient alone gives the units of f.
        linear = point.gradient_norm / self._length
        is_curved = point.hessian_norm > _CANCELLED * linear
        self.curvature = point.hessian_norm if is_curved else linear or 1.0
        self._metric_norm, structure = point.evaluator.metric_norm, point.evaluator.structure
        in_metric = min(self.curvature / self._metric_norm, structure.metric_curvature)
        self.theta = least_curvature * in_metric

    @cached_property
    def weight(self) -> float:
        """ω = ‖W‖ / ‖A‖, where a dual regularization counts as more columns of A."""
        if not self._point.total_m:
            return 1.0
        return self.curvature / math.hypot(self.slope, math.sqrt(self._gamma * self.curvature))

    @cached_property
    def slope(self) -> float:
        point, dual, slope = self._point, self._point.multipliers, 0.0
        if point.is_preconditioned_roughly:
            if not point.space.norm(dual) and (inverse := point.preconditioner(0.0)):  # guess λ
                side = point.space.zeros(point.n + point.m)
                side[: point.n] = point.lagrangian_gradient
                dual = inverse.matvec(side)[point.n :]
            slope = smooth_slope(point, dual)
        return slope or point.jacobian_norm or point.infeasibility / self._length or 1.0

    @property
    def jacobian_bound(self) -> float:
        return _NORM_MARGIN * self._point.jacobian_norm

    def next_shift(self, shift: float, trial: Trial, hidden_curvature: float) -> float:
        point = self._point
        # With no curvature at all, this shift gives a step of ‖x‖ / first_shift.
        least = self._first_shift * point.residual(self.weight) / self._length
        if not trial.metric_square:
            return max(_GROWTH * shift, least / self._metric_norm)
        # Mirror the most negative curvature seen.
        lacking = max(-trial.curvature, hidden_curvature * trial.square)
        mirrored = shift + 2 * lacking / trial.metric_square
        least *= trial.square / trial.metric_square
        return max(_GROWTH * shift, mirrored, least, _GROWTH * self.theta)

    def convexifying_shift(self, shift: float, last: float) -> float:
        """After a wrong inertia, as in Algorithm IC of Wächter and Biegler (2006)."""
        if shift < last / _BACK:
            return last / _BACK
        least = _FIRST_SHARE * self.curvature / self._metric_norm
        return _ONWARD * shift if last and shift else max(_BLIND * shift, least)

    def raised_penalty(self, least: float) -> float:
        return _MARGIN * least

    def shortest_step(self, trial: Trial) -> float:
        return SHORTEST * self._length / max(math.sqrt(trial.square), self._length)


Scales: TypeAlias = PublishedScales | RelativeScales


def scalars_at(point: Point, scales: Scales) -> tuple[float, float, float, float]:
    """What termination tests need to know of an iterate."""
    return point.optimality, point.infeasibility, scales.weight, scales.theta
