"""The search along a direction: Powell's (2.15), the Maratos remedies and the limits on a step."""

import sys
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..checks import ROUNDING, Vector
from ..evaluation import Point, Values
from ..line_search import Accepted
from ..loop import State
from ..maratos import Corrections, Remedies
from ..monitor import Monitor
from ..newton import stalls
from .direction import Subproblem
from .steering import Descent, wildness

if TYPE_CHECKING:
    from .options import VariableMetric


class Search:
    def __init__(self, options: "VariableMetric", monitor: Monitor) -> None:
        self._options, self._monitor = options, monitor
        self.remedies = Remedies(options.second_order_correction, options.watchdog)
        self._patience = stalls.Patience()
        self._ceiling = 0.0  # on ‖c‖: far from the constraints, φ may have no lower bound

    def __call__(self, point: Point, subproblem: Subproblem, descent: Descent) -> Accepted | None:
        """None if no step lowers φ, or if the last few have lowered it by rounding alone."""
        direction, merit, space = descent.direction, descent.merit, point.space
        length, size = space.norm(direction.d), max(point.x_norm, 1.0)
        # The last steps change φ by less than its rounding error.
        curvature = abs(direction.curvature) / (length * length or 1.0)
        price = 2 * point.infeasibility + point.c_noise if merit.norm == "square" else 1.0
        c_noise = point.c_noise + ROUNDING * point.jacobian_norm * min(length, size)
        noise = stalls.objective_noise(point, curvature) + price * descent.penalty * c_noise
        if _is_negligible(point, direction.d):  # yet its multipliers may be what is lacking
            noise = sys.float_info.max
        if not descent.reduction >= -noise:
            return None

        def restoring(trial: Values) -> Vector | None:
            correction = subproblem.restoring(direction, trial)
            return None if correction is None or space.norm(correction) > length else correction

        is_guarded = self._options.safeguards
        reach = point.jacobian_norm * size
        if not self._ceiling or point.infeasibility <= reach / 100:
            self._ceiling = max(self._ceiling, reach, point.infeasibility)
        accepted = self.remedies.search(
            merit,
            point,
            direction.d,
            lambda: direction.multipliers,
            Corrections(restoring, partial(subproblem.tangential, direction)),
            required_decrease=self._options.sufficient_decrease * descent.reduction,  # (2.15)
            slope=descent.reduction + direction.curvature / 2,
            longest=1 / max(wildness(point, direction), 1.0) if is_guarded else 1.0,
            shortest=1e-10 * size / max(length, size),
            noise=noise,
            box=point.evaluator.bounds,
            admits=partial(self._stays_near, point, length) if is_guarded else None,
            poll=self._monitor.poll,
        )
        if accepted is None:
            return None
        residual = point.residual(point.hessian_norm / (point.jacobian_norm or 1.0))
        is_sound = merit(point) - merit(accepted.values) > noise
        return None if self._patience.is_lost(residual, is_sound) else accepted

    def save(self) -> State:
        return {"watchdog": self.remedies.save(), "ceiling": self._ceiling}

    def restore(self, state: State) -> None:
        self.remedies.restore(state["watchdog"])
        self._ceiling = state["ceiling"]

    def _stays_near(self, point: Point, length: float, trial: Values, share: float) -> bool:
        """Whether ‖c‖ grew by no more than c's slope allows, and not past the ceiling."""
        growth = trial.infeasibility - point.infeasibility - point.c_noise
        if growth <= 0 or not point.jacobian_norm:
            return True
        is_low = trial.infeasibility <= self._ceiling
        return is_low and growth <= share * length * point.jacobian_norm


def _is_negligible(point: Point, d: Vector) -> bool:
    floor = min(point.space.max_norm(point.x), 1.0)
    return point.space.least(1e-13 * np.maximum(np.abs(point.x), floor) - np.abs(d)) >= 0
