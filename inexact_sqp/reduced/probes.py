"""What values of f and c along a line reveal, at the cost of no solve and no derivative."""

import math

from ..checks import ROUNDING, Vector
from ..evaluation import Evaluator, Values
from ..monitor import Monitor
from ..stopping import Estimate
from .curvature import Curvature
from .frame import Frame
from .penalties import PenaltyRule

_MOST_TRIALS = 60
_NEAR_UNIT = 0.1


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
        visible = math.sqrt(1e3 * self.noise(frame, 0.0) / -slope)
        for _ in range(_MOST_TRIALS):
            length = max(tau, visible)
            trial = self.values(frame, tangent, length)
            rise = frame.lagrangian(trial) - start - length * slope if trial.is_finite else math.inf
            if rise <= 0:
                return tau
            best = -slope * length * length / (2 * rise)
            if best >= tau / 10 or (length == visible and trial.is_finite):
                return 1.0 if abs(best - 1) <= _NEAR_UNIT else min(best, 10 * tau)
            tau, visible = max(best, tau / 10), min(visible, length / 10)
        return tau

    def price(self, frame: Frame, rule: PenaltyRule, restoration: Vector) -> None:
        """Raise the penalty until the longest part of −A⁻c that lowers ‖c‖ well is a descent."""
        length, before = 1.0, rule.size(frame)
        if frame.infeasibility <= frame.c_noise:
            return
        for _ in range(_MOST_TRIALS // 2):
            trial = self.values(frame, restoration, length)
            if trial.is_finite and (gain := before - rule.size(trial)) >= length * before / 4:
                rise = abs(frame.lagrangian(trial) - frame.lagrangian(frame))
                least = 2 * max(rise, self.noise(frame, 0.0)) / gain or 1 / before
                rule.raise_to(rule.distance(frame) + least)
                return
            length /= 2

    def way_left(self, frame: Frame, tangent: Vector) -> Estimate | None:
        """The step to the Lagrangian's minimum along the tangent, however far away that is.

        H can be far too small in a flat direction that no step has taken yet. None: f falls on.
        """
        self._curvature.forget_the_distant(frame)
        slope, noise = frame.space.dot(frame.lagrangian_gradient, tangent), self.noise(frame, 0.0)
        if not slope < 0:
            return Estimate(tangent, slope)
        start, length, change = frame.lagrangian(frame), math.sqrt(1 + 1e3 * noise / -slope), 0.0
        for _ in range(_MOST_TRIALS // 4):
            trial = self.values(frame, tangent, length)
            if not trial.is_finite:
                break
            change = frame.lagrangian(trial) - start
            if (rise := change - length * slope) > max(10 * noise, -1e-3 * length * slope):
                best = -slope * length * length / (2 * rise)
                return Estimate(best * tangent, -best * slope)
            length *= 10
        return None if change < -10 * noise else Estimate(tangent, -slope)
