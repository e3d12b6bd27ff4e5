"""The search along a direction: Powell's (2.15), the Maratos remedies and the limits on a step."""

import sys
from functools import partial
from typing import Any

import numpy as np

from ..algebra import ROUNDING, Vector
from ..evaluation import Point, Resumable, Values, entries
from ..globalization import Accepted, Corrections, IdleSteps, Remedies
from ..globalization.line_search import SHORTEST
from ..globalization.progress import objective_noise
from .direction import Direction, Subproblem
from .steering import Descent, overshoot

_NEGLIGIBLE = 1e-13  # the relative size of a step that leaves x as it is [rounding]
_NEAR = 100  # ‖A‖‖x‖ over ‖c‖, from which a point is near the constraints [tuned]


class Search(Resumable):
    saved = entries("_ceiling", watchdog="remedies")

    def __init__(self, sigma: float, remedies: Remedies) -> None:
        self._sigma, self.remedies = sigma, remedies
        self._idle_steps, self._ceiling = IdleSteps(), 0.0

    def __call__(self, point: Point, subproblem: Subproblem, descent: Descent) -> Accepted | None:
        """None if no step lowers φ, or if the last few have lowered it by rounding alone."""
        direction, merit, space = descent.direction, descent.merit, point.space
        length, size = space.norm(direction.d), max(point.x_norm, 1.0)
        # The last steps change φ by less than its rounding error.
        curvature = abs(direction.curvature) / (length * length or 1.0)
        price = 2 * point.infeasibility + point.c_noise if merit.norm == "square" else 1.0
        c_noise = point.c_noise + ROUNDING * point.jacobian_norm * min(length, size)
        noise = objective_noise(point, curvature) + price * descent.penalty * c_noise
        if _is_negligible(point, direction.d):  # yet its multipliers may be what is lacking
            noise = sys.float_info.max
        if not descent.reduction >= -noise:
            return None

        def restoring(trial: Values) -> Vector | None:
            correction = subproblem.restoring(direction, trial)
            return None if correction is None or space.norm(correction) > length else correction

        accepted = self.remedies.search(
            merit,
            point,
            direction.d,
            lambda: direction.multipliers,
            Corrections(restoring, partial(subproblem.tangential, direction)),
            required_decrease=self._sigma * descent.reduction,  # (2.15)
            slope=descent.reduction + direction.curvature / 2,
            shortest=SHORTEST * size / max(length, size),
            noise=noise,
            box=point.evaluator.bounds,
            **self._limits(point, direction, length),
        )
        if accepted is None:
            return None
        residual = point.residual(point.hessian_norm / (point.jacobian_norm or 1.0))
        has_fallen = merit(point) - merit(accepted.values) > noise
        return None if self._idle_steps.are_too_many(residual, has_fallen) else accepted

    def _limits(self, point: Point, direction: Direction, length: float) -> dict[str, Any]:
        """More rules for `armijo_search`. The paper has none."""
        return {}


class GuardedSearch(Search):
    """Limits the step, and keeps a ceiling on ‖c‖: far out, φ may have no lower bound."""

    def _limits(self, point: Point, direction: Direction, length: float) -> dict[str, Any]:
        reach = point.jacobian_norm * max(point.x_norm, 1.0)
        if not self._ceiling or point.infeasibility <= reach / _NEAR:
            self._ceiling = max(self._ceiling, reach, point.infeasibility)
        longest = 1 / max(overshoot(point, direction), 1.0)
        return {"longest": longest, "admits": partial(self._stays_near, point, length)}

    def _stays_near(self, point: Point, length: float, trial: Values, share: float) -> bool:
        """Whether ‖c‖ grew by no more than c's slope allows, and not past the ceiling."""
        growth = trial.infeasibility - point.infeasibility - point.c_noise
        if growth <= 0 or not point.jacobian_norm:
            return True
        is_low = trial.infeasibility <= self._ceiling
        return is_low and growth <= share * length * point.jacobian_norm


def _is_negligible(point: Point, d: Vector) -> bool:
    floor = min(point.space.max_norm(point.x), 1.0)
    return point.space.least(_NEGLIGIBLE * np.maximum(np.abs(point.x), floor) - np.abs(d)) >= 0
