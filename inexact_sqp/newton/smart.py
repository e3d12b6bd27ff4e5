"""The SMART tests and the rule for modifying the Hessian, on the scalars of a trial step.

The step (d, δ) solves the primal-dual equations up to the residual (ρ, r):

    W d + Aᵀδ = −∇L + ρ,        A d = −c + r.                                        (3.11)
"""

import math
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Trial:
    slope: float  # gᵀd
    curvature: float  # dᵀW d, the shift included
    square: float  # ‖d‖²
    metric_square: float  # dᵀM d
    image: float  # ‖A d‖
    dual_residual: float  # ‖ρ‖
    primal_residual: float  # ‖r‖


@dataclass(frozen=True)
class SmartTests:
    """The tests at one iterate, with the penalty π of the last iteration."""

    optimality: float  # ‖∇L‖
    infeasibility: float  # ‖c‖
    weight: float  # ω, which gives c the units of ∇L; the paper's is 1
    jacobian_bound: Callable[[], float]  # at least ‖A‖; it costs products, and is seldom needed
    penalty: float
    theta: float
    kappa: float
    epsilon: float
    beta: float
    psi: float
    tau: float
    dual_forcing: tuple[float, float] | None = None
    is_convex: bool = False  # section 7: then no test looks for curvature

    def verdict(self, trial: Trial) -> str | None:
        return "I" if self.test_one(trial) else "II" if self.test_two(trial) else None

    def model_reduction(self, trial: Trial, penalty: float) -> float:
        return -trial.slope + penalty * (self.infeasibility - trial.primal_residual)  # (2.7)

    def reduces_model(self, trial: Trial) -> bool:
        """The Model Reduction Condition (3.12)."""
        c, r = self.infeasibility, trial.primal_residual
        sigma = self.tau * (1 - self.epsilon)
        required = self._curvature_term(trial) + sigma * self.penalty * max(c, r - c)
        return self.model_reduction(trial, self.penalty) >= required

    def test_one(self, trial: Trial) -> bool:
        c = self.weight * self.infeasibility
        residual = math.hypot(trial.dual_residual, self.weight * trial.primal_residual)
        if not residual <= self.kappa * math.hypot(self.optimality, c):  # (4.2)
            return False
        if self.dual_forcing:  # section 7
            first, second = self.dual_forcing
            if not trial.dual_residual <= max(first * self.optimality, second * c):
                return False
        return self.reduces_model(trial)

    def test_two(self, trial: Trial) -> bool:
        c = self.infeasibility
        return (
            c > 0
            and trial.primal_residual <= self.epsilon * c  # (4.3a)
            and trial.dual_residual <= self.beta * self.weight * c  # (4.3b)
            and not self.lacks_curvature(trial)  # (4.4)
        )

    def needs_modification(self, trial: Trial) -> bool:
        """The Hessian Modification Strategy (4.7)."""
        return self.lacks_curvature(trial) and not self.reduces_model(trial)

    def lacks_curvature(self, trial: Trial) -> bool:
        """(4.7b) and (4.7c), the opposite of (4.4)."""
        if self.is_convex or self._is_plainly_curved(trial):
            return False
        tangential, normal = self.component_bounds(trial)
        return trial.curvature / 2 < self.theta * tangential and self.psi * normal < tangential

    def trial_penalty(self, trial: Trial) -> float:
        """The least π of (4.5), for a step with ‖r‖ < ‖c‖."""
        gain = (1 - self.tau) * (self.infeasibility - trial.primal_residual)
        return (trial.slope + self._curvature_term(trial)) / gain

    def component_bounds(self, trial: Trial) -> tuple[float, float]:
        """Υ ≥ ‖u‖² and ν ≤ ‖v‖² of (6.7) and (6.6), as shares of dᵀM d."""
        share = 0.0
        if trial.image and trial.square:
            least = trial.image / math.sqrt(trial.square)  # ‖A‖ is no less, whatever the estimate
            share = (least / max(self.jacobian_bound(), least)) ** 2
        return (1 - share) * trial.metric_square, share * trial.metric_square

    def _is_plainly_curved(self, trial: Trial) -> bool:
        return trial.curvature / 2 >= self.theta * trial.metric_square  # and Υ is no more

    def _curvature_term(self, trial: Trial) -> float:
        """max(½ dᵀW d, θ Υ)."""
        if self.is_convex or self._is_plainly_curved(trial):
            return max(trial.curvature / 2, 0.0)
        return max(trial.curvature / 2, self.theta * self.component_bounds(trial)[0])
