"""When a point counts as a solution. docs/options.md states both tests and their reasons."""

import math
from dataclasses import dataclass

from .checks import ROUNDING
from .evaluation import Point
from .norms import gain

_MOST_NOISE = 1e-7


@dataclass(frozen=True)
class Targets:
    """The verdict on a point, and the ‖∇L‖₂ and ‖c‖₂ that a step need not go below."""

    optimality: float
    infeasibility: float
    is_stationary: bool
    is_feasible: bool


class PublishedTest:
    """(6.1) and (6.2) of Byrd, Curtis and Nocedal (2010)."""

    def __init__(self, tol: float, start: Point) -> None:
        gradient = start.lagrangian_gradient - start.jacobian.rmatvec(start.multipliers)
        self._optimality = tol * max(start.space.max_norm(gradient), 1)
        self._infeasibility = tol * max(start.space.max_norm(start.c), 1)

    def __call__(self, point: Point) -> Targets:
        return Targets(
            self._optimality,
            self._infeasibility,
            point.space.max_norm(point.lagrangian_gradient) <= self._optimality,
            point.space.max_norm(point.c) <= self._infeasibility,
        )


class RelativeTest:
    """Residuals against scales in their own units, so that units and mesh size cancel.

    Each scale comes from the start. It is capped by what a change of x by its own size would
    cause here, so that a far start does not loosen the test, and has a floor, so that a start at
    the solution does not put it out of reach.
    """

    def __init__(self, tol: float, start: Point) -> None:
        self._tol = tol
        self._first_infeasibility = start.infeasibility
        self._first_gradient = self._first_slope = self._largest_x = 0.0

    def __call__(self, point: Point) -> Targets:
        self._largest_x = max(self._largest_x, point.x_norm)
        size = max(point.x_norm, min(self._largest_x, 1.0))  # the solution may be 0
        unit = min(size, math.sqrt(point.n))  # an offset in x must not raise the floors
        optimality = self._optimality_target(point, size, unit)
        infeasibility = self._infeasibility_target(point, size, unit)
        return Targets(
            optimality,
            infeasibility,
            point.optimality <= optimality < math.inf,
            point.infeasibility <= infeasibility < math.inf,
        )

    def _optimality_target(self, point: Point, size: float, unit: float) -> float:
        if not self._first_gradient:
            self._first_gradient = max(point.gradient_norm, 1e-3 * unit * point.hessian_norm)
        scale = max(point.gradient_norm, min(self._first_gradient, size * point.hessian_norm))
        # A steep direction must not hide a residual that lies in a flat one.
        reach = size * gain(point.hessian.matvec, point.lagrangian_gradient, point.space)
        target = min(self._tol * scale, math.sqrt(self._tol) * reach)
        # Rounding excuses a residual, but not the rounding that diverging multipliers cause.
        noise = min(point.optimality_noise + ROUNDING * reach, _MOST_NOISE * scale)
        return max(target, noise, ROUNDING**1.5 * scale)

    def _infeasibility_target(self, point: Point, size: float, unit: float) -> float:
        gains = [gain(point.jacobian.rmatvec, v, point.space) for v in (point.c, point.multipliers)]
        slope = min((value for value in gains if value > 0), default=0.0)
        slope = max(slope, 1e-6 * gains[0])  # Aᵀλ can vanish where A lacks rank
        self._first_slope = self._first_slope or slope
        floor = 0.1 * unit * min(slope, self._first_slope)
        scale = min(max(self._first_infeasibility, floor), slope * size)
        return max(self._tol * scale, point.c_noise)
