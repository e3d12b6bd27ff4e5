"""The quantities of Algorithm INS that have units: absolute as published, or relative."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..evaluation import Evaluator, Point
from ..norms import gain, one_norm
from .smart import Trial

if TYPE_CHECKING:
    from .options import InexactNewton


class PublishedScales:
    """Section 6."""

    weight = 1.0

    def __init__(self, options: "InexactNewton", point: Point) -> None:
        self._options, self._point = options, point
        norm = one_norm(point.hessian.matvec, point.hessian.matvec, point.n, point.space)
        self.theta = options.least_curvature * max(norm, 1.0)

    @cached_property
    def jacobian_bound(self) -> float:
        point = self._point
        columns = one_norm(point.jacobian.matvec, point.jacobian.rmatvec, point.n, point.space)
        rows = one_norm(point.jacobian.rmatvec, point.jacobian.matvec, point.m, point.space)
        return min(math.sqrt(point.total_n) * columns, math.sqrt(point.total_m) * rows)

    def next_shift(self, shift: float, trial: Trial, hidden_curvature: float) -> float:
        return 10 * shift + self._options.initial_shift  # the sum of μ, 10 μ, 100 μ, …

    def raised_penalty(self, least: float) -> float:
        return least + 1e-4

    def shortest_step(self, trial: Trial) -> float:
        return 1e-6


class RelativeScales:
    """The same quantities in the problem's own units."""

    def __init__(
        self, options: "InexactNewton", point: Point, evaluator: Evaluator, gamma: float = 0.0
    ) -> None:
        self._options, self._point, self._gamma = options, point, gamma
        self._length = max(point.x_norm, 1.0)
        # Where W vanishes, the gradient alone gives the units of f.
        linear = point.gradient_norm / self._length
        is_curved = point.hessian_norm > 1e-8 * linear  # and not a sum that cancels
        self.curvature = point.hessian_norm if is_curved else linear or 1.0
        self._metric_norm = evaluator.metric_norm
        in_metric = min(self.curvature / self._metric_norm, evaluator.problem._metric_curvature)
        self.theta = options.least_curvature * in_metric

    @cached_property
    def weight(self) -> float:
        """ω = ‖W‖ / ‖A‖, where a dual regularization counts as more columns of A."""
        if not self._point.total_m:
            return 1.0
        return self.curvature / math.hypot(self.slope, math.sqrt(self._gamma * self.curvature))

    @cached_property
    def slope(self) -> float:
        point = self._point
        slope = self._smooth_slope() if point.has_preconditioner else 0.0
        return slope or point.jacobian_norm or point.infeasibility / self._length or 1.0

    def _smooth_slope(self) -> float:
        """A's gain on the multipliers, or on the preconditioner's guess of them.

        ‖A‖ of a differential operator grows with the mesh, and this does not.
        """
        point, dual = self._point, self._point.multipliers
        if not point.space.norm(dual) and (preconditioner := point.preconditioner(0.0)):
            guess = preconditioner.matvec(np.concatenate([point.lagrangian_gradient, dual]))
            dual = guess[point.n :]
        slope = gain(point.jacobian.rmatvec, dual, point.space)
        return slope if 0 < slope < math.inf else 0.0

    @property
    def jacobian_bound(self) -> float:
        return 1.2 * self._point.jacobian_norm  # the estimate is from below

    def next_shift(self, shift: float, trial: Trial, hidden_curvature: float) -> float:
        point = self._point
        # With no curvature at all, this shift gives a step of ‖x‖ / initial_shift.
        least = self._options.initial_shift * point.residual(self.weight) / self._length
        if not trial.metric_square:
            return max(4 * shift, least / self._metric_norm)
        # Mirror the most negative curvature seen.
        mirrored = (
            shift + 2 * max(-trial.curvature, hidden_curvature * trial.square) / trial.metric_square
        )
        least *= trial.square / trial.metric_square
        return max(4 * shift, mirrored, least, 4 * self.theta)

    def raised_penalty(self, least: float) -> float:
        return 1.1 * least

    def shortest_step(self, trial: Trial) -> float:
        return 1e-10 * self._length / max(math.sqrt(trial.square), self._length)


Scales: TypeAlias = PublishedScales | RelativeScales
