"""Algorithm (3.7) of Gilbert (1988), A step-size selection procedure for equality constrained
optimization. An iteration is a transversal step and then a longitudinal one:

    y = x − ρ A⁻(x) c(x)        x₊ = y + τ Z⁻(y) h        h = −H g(y)

Where the curvature condition fails, the longitudinal search turns with the basis and goes on.
"""

from dataclasses import dataclass, replace

from ..globalization import Estimate
from .extrapolation import extrapolated
from .frame import Frame
from .iteration import HORIZON, Algorithm, Outcome
from .penalties import PenaltyRule
from .search import Line, Search
from .steps import Steps

_MOST_TURNS = 100  # of one longitudinal search [cap]


@dataclass
class LongitudinalSearch(Algorithm):
    steps: Steps
    search: Search
    sufficient_decrease: float  # α and α₁
    curvature: float  # α₂
    contraction: float  # β

    def __call__(self, start: Frame, rule: PenaltyRule, is_restored: bool) -> Outcome:
        if is_restored or start.infeasibility == 0:
            return self._longitudinal(start, rule, 0.0)
        # The transversal step, by Armijo's procedure: (3.4) to (3.6).
        restoration = self.steps.restoration(start, rule)
        slope = rule.transversal_slope(start)
        line = Line(restoration, slope, rule.merit(start), self.sufficient_decrease * slope)
        middle = self.search.along(start, rule, line, self.contraction)
        if middle is None:
            return Outcome(None)
        left = middle.frame.infeasibility / start.infeasibility
        outcome = self._longitudinal(middle.frame, rule, left * start.space.norm(restoration))
        assert outcome.estimate
        estimate = replace(outcome.estimate, direction=outcome.estimate.direction + restoration)
        return replace(outcome, last=outcome.last or middle, estimate=estimate)

    def _longitudinal(self, y: Frame, rule: PenaltyRule, distance: float) -> Outcome:
        """The search (2.12), and the update of statement 7."""
        h, tangent, scale = self.steps.direction(y)
        space, g, horizon = y.space, y.reduced_gradient, HORIZON * max(y.x_norm, 1.0)
        first_slope = slope = space.dot(g, h)
        estimate = Estimate(scale * tangent, -scale * first_slope)
        outcome = Outcome(None, reduced_norm=space.norm(g), estimate=estimate)
        if not first_slope < 0:
            return outcome
        frame, reference, tau = y, rule.merit(y), 0.0
        rate = self.sufficient_decrease * first_slope
        for turns in range(_MOST_TURNS):
            level = reference + tau * rate  # (2.9)
            line = Line(scale * tangent, scale * slope, level, scale * rate, distance=distance)
            piece = self.search.along(frame, rule, line)
            if piece is None:
                break
            frame, tau = piece.frame, tau + piece.length * scale
            distance *= not piece.is_restored
            outcome = replace(outcome, last=piece, step_length=tau)
            before, slope = slope, space.dot(frame.reduced_gradient, h)
            if slope >= self.curvature * first_slope:  # (2.10)
                update = self.steps.update(space, frame.reduced_gradient - g, tau * h)
                return replace(outcome, test="Wolfe", update=update, is_unit=not turns and tau == 1)
            if frame.x_norm > horizon:
                break
            tangent = self.steps.tangent(frame, h)  # (2.11)
            scale = extrapolated(scale, piece.length, before, slope)
        return outcome
