"""What values of f and c along a line reveal, at the cost of no solve and no derivative."""

import math

from ..algebra import ROUNDING, Vector
from ..evaluation import Evaluator, Values
from ..globalization import Estimate
from ..running import Monitor
from .curvature import Curvature
from .frame import Frame

MOST_TRIALS, _MOST_DECADES = 60, 15  # of a search; and of a look ahead [cap]
_NEAR_UNIT = 0.1  # the distance from 1 within which a measured length is taken as 1 [tuned]
_TRUSTED = 10  # the factor by which one value may change a length [tuned]
_VISIBLE, _REAL = 1e3, 10  # over the noise: the change that a probe aims at; a real one [rounding]
_LEAST_BEND = 1e-3  # the share of the linear fall that a rise must undo, to be curvature [tuned]


class Probes:
    def __init__(self, evaluator: Evaluator, monitor: Monitor, curvature: Curvature) -> None:
        self._evaluator, self._monitor, self._curvature = evaluator, monitor, curvature

    def values(self, start: Values, direction: Vector, length: float) -> Values:
        self._monitor.poll()
        x = start.x.copy()
        self._evaluator.space.axpy(length, direction, x)
        return self._evaluator.values(x)

    def noise(self, frame: Frame, penalty: float) -> float:
        """The rounding error of the merit function: of f's terms up to the quadratic, and of c."""
        size, weight = frame.x_norm, penalty + frame.space.norm(frame.multipliers)
        terms = abs(frame.f) + (frame.gradient_norm + self._curvature.along_step * size) * size
        return ROUNDING * terms + weight * frame.c_noise

    def tangent_scale(self, frame: Frame, tangent: Vector, is_scaled: bool) -> float:
        """τ that minimizes the Lagrangian along the tangent, from one or two of its values.

        Its curvature there is the reduced Hessian's, so this costs no solve. BFGS with such steps
        converges like conjugate gradients, whatever the scale of H₀.
        """
        space, tau = frame.space, 1.0
        slope, size = space.dot(frame.lagrangian_gradient, tangent), space.max_norm(tangent)
        if not slope < 0:
            return tau
        if not is_scaled:
            tau = max(space.max_norm(frame.x), 1.0) / size
        start = frame.lagrangian(frame)
        visible = math.sqrt(_VISIBLE * self.noise(frame, 0.0) / -slope)
        for _ in range(MOST_TRIALS):
            length = max(tau, visible)
            trial = self.values(frame, tangent, length)
            rise = frame.lagrangian(trial) - start - length * slope if trial.is_finite else math.inf
            if rise <= 0:
                return tau
            best = -slope * length * length / (2 * rise)
            if best >= tau / _TRUSTED or (length == visible and trial.is_finite):
                return 1.0 if abs(best - 1) <= _NEAR_UNIT else min(best, _TRUSTED * tau)
            tau, visible = max(best, tau / _TRUSTED), min(visible, length / _TRUSTED)
        return tau

    def way_left(self, frame: Frame, tangent: Vector) -> Estimate | None:
        """The step to the Lagrangian's minimum along the tangent, however far away that is.

        H can be far too small in a flat direction that no step has taken yet. None: no minimum.
        """
        self._curvature.renew_if_stale(frame)
        slope, noise = frame.space.dot(frame.lagrangian_gradient, tangent), self.noise(frame, 0.0)
        if not slope < 0:
            return Estimate(tangent, slope)
        start, change = frame.lagrangian(frame), 0.0
        length = math.sqrt(1 + _VISIBLE * noise / -slope)
        for _ in range(_MOST_DECADES):
            trial = self.values(frame, tangent, length)
            if not trial.is_finite:
                break
            change = frame.lagrangian(trial) - start
            if (rise := change - length * slope) > max(
                _REAL * noise, -_LEAST_BEND * length * slope
            ):
                best = -slope * length * length / (2 * rise)
                return Estimate(best * tangent, -best * slope)
            length *= _TRUSTED
        return None if change < -_REAL * noise else Estimate(tangent, -slope)
