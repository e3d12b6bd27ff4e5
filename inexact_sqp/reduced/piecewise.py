"""The piecewise line search of Gilbert (1997), On the realization of the Wolfe conditions in
reduced quasi-Newton methods for equality constrained optimization. Stage i moves along

    dⁱ = τⁱ Z⁻(xⁱ) h − A⁻(xⁱ) c(xⁱ)        h = −H g(x⁰)

until the slope g(xⁱ)ᵀh has risen enough for the BFGS update to keep H positive definite.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..checks import Vector
from ..evaluation import Evaluator
from ..loop import State
from ..monitor import Monitor
from ..stopping import Estimate
from .criterion import UpdateCriterion
from .frame import Frame
from .iteration import HORIZON, Outcome, ReducedIteration
from .penalties import Following, MaynePolak, PenaltyRule
from .search import Line, extrapolated

if TYPE_CHECKING:
    from .options import PiecewiseLineSearch

_MOST_STAGES, _MOST_EXTRAPOLATIONS = 10_000, 100


class PiecewiseIteration(ReducedIteration["PiecewiseLineSearch"]):
    def __init__(
        self, options: "PiecewiseLineSearch", evaluator: Evaluator, monitor: Monitor
    ) -> None:
        super().__init__(options, evaluator, monitor)
        self._criterion = UpdateCriterion(options.update_criterion)

    def save(self) -> State:
        state = super().save()
        return state and state | {"criterion": self._criterion.save()}

    def restore(self, state: State) -> None:
        super().restore(state)
        if state:
            self._criterion.restore(state["criterion"])

    def _published_rule(self, start: Frame) -> PenaltyRule:
        return MaynePolak(self._options, start)

    def _step(self, start: Frame) -> Outcome:
        options, rule, space = self._options, self._rule, self._space
        h, tangent, tau = self._direction(start)
        frame, is_restored, horizon = start, self._is_restored, HORIZON * max(start.x_norm, 1.0)
        # The pair (γ, δ) starts at `base`, and is `travelled` times h long.
        base, travelled = start.reduced_gradient, 0.0
        least_slope = slope = space.dot(base, h)
        outcome, slack, test = Outcome(None), 0.0, "Wolfe"
        for stage in range(_MOST_EXTRAPOLATIONS if options.extrapolation else _MOST_STAGES):
            # Step 1. `slack` is how far Θ(x⁰) + ω₁ν of (3.25) lies above Θ(xⁱ).
            direction, derivative, transversal = tau * tangent, tau * slope, 0.0
            if frame.infeasibility and not is_restored:
                restoration = self._restoration(frame)
                direction += restoration  # (3.19)
                derivative += rule.transversal_slope(frame)  # (3.26)
                if frame.infeasibility > frame.c_noise:
                    transversal = space.norm(restoration)
            if not stage:
                self._estimate = Estimate(direction, -tau * slope)
            if not derivative < 0:
                break
            level = rule.merit(frame) + (1 - options.strictness) * slack
            rate = options.sufficient_decrease * derivative
            line = Line(direction, derivative, level, rate, not is_restored, transversal)

            piece = self._search.along(frame, rule, line)  # step 2
            if piece is None:
                break
            frame, is_restored = piece.frame, piece.is_restored
            slack = level + piece.length * rate - rule.merit(frame)
            travelled += tau * piece.length
            outcome = Outcome(piece, outcome.step_length + tau * piece.length)

            if not stage:  # step 3
                moved = piece.length * space.norm(direction)
                if not self._criterion.holds(transversal, tau * space.norm(tangent), moved):
                    break

            before, slope = slope, space.dot(frame.reduced_gradient, h)
            if options.search != "piecewise":
                update = self._baseline_update(frame.reduced_gradient - base, travelled * h)
                return self._updated(outcome, "merit", update)
            if slope >= options.curvature * least_slope:  # step 4: (3.22) or (3.35)
                update = self._update(frame.reduced_gradient - base, travelled * h)  # (3.27)
                return self._updated(outcome, test, update)

            if not (isinstance(rule, Following) or rule.covers(frame)):  # step 5
                break
            if frame.x_norm > horizon:
                break
            if options.resetting and slope <= least_slope:
                base, least_slope, travelled, test = frame.reduced_gradient, slope, 0.0, "reset"
            if options.extrapolation:
                tau = extrapolated(tau, piece.length, before, slope)
            tangent = frame.decomposition.tangent(h, self._frames.accuracy)
        return outcome

    def _updated(self, outcome: Outcome, test: str, update: str) -> Outcome:
        if update != "skipped":
            self._criterion.note_update()
        return replace(outcome, test=test, update=update)

    def _baseline_update(self, gamma: Vector, delta: Vector) -> str:
        """After Armijo's search γᵀδ may be negative: skip, or apply Powell's correction."""
        if self._options.search == "armijo-powell":
            image = self._matrix @ gamma
            curvature, model = self._space.dot(gamma, delta), self._space.dot(gamma, image)
            if model and not self._matrix.updates:  # H₀ takes its scale from this pair
                image, model = image * (abs(curvature) / model), abs(curvature)
            if curvature < 0.2 * model:
                theta = 0.8 * model / (model - curvature)
                update = self._update(gamma, theta * delta + (1 - theta) * image)
                return "damped" if update == "bfgs" else update
        return self._update(gamma, delta)
