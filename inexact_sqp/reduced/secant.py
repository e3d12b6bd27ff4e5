"""Algorithm (3.7) of Gilbert (1988), A step-size selection procedure for equality constrained
optimization. An iteration is a transversal step and then a longitudinal one:

    y = x − ρ A⁻(x) c(x)        x₊ = y + τ Z⁻(y) h        h = −H g(y)

Where the curvature condition fails, the longitudinal search turns with the basis and goes on.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..stopping import Estimate
from .frame import Frame
from .iteration import HORIZON, Outcome, ReducedIteration
from .penalties import Bonnans, PenaltyRule
from .search import Line, extrapolated

if TYPE_CHECKING:
    from .options import ReducedSecant  # noqa: F401

_MOST_TURNS = 100


class SecantIteration(ReducedIteration["ReducedSecant"]):
    def _published_rule(self, start: Frame) -> PenaltyRule:
        return Bonnans(self._options, start, self._options.adaptation)

    def _step(self, start: Frame) -> Outcome:
        if self._is_restored or start.infeasibility == 0:
            return self._longitudinal(start, 0.0)
        # The transversal step, by Armijo's procedure: (3.4) to (3.6).
        options, rule = self._options, self._rule
        restoration = self._restoration(start)
        slope = rule.transversal_slope(start)
        line = Line(restoration, slope, rule.merit(start), options.sufficient_decrease * slope)
        middle = self._search.along(start, rule, line, options.contraction)
        if middle is None:
            return Outcome(None)
        left = middle.frame.infeasibility / start.infeasibility
        outcome = self._longitudinal(middle.frame, left * self._space.norm(restoration))
        assert self._estimate
        self._estimate = replace(self._estimate, direction=self._estimate.direction + restoration)
        return outcome if outcome.last else replace(outcome, last=middle)

    def _longitudinal(self, y: Frame, distance: float) -> Outcome:
        """The search (2.12), and the update of statement 7."""
        options, rule, space = self._options, self._rule, self._space
        h, tangent, scale = self._direction(y)
        g, horizon = y.reduced_gradient, HORIZON * max(y.x_norm, 1.0)
        first_slope = slope = space.dot(g, h)
        self._estimate = Estimate(scale * tangent, -scale * first_slope)
        outcome = Outcome(None, reduced_norm=space.norm(g))
        if not first_slope < 0:
            return outcome
        frame, reference, tau = y, rule.merit(y), 0.0
        rate = options.sufficient_decrease * first_slope
        for turns in range(_MOST_TURNS):
            level = reference + tau * rate  # (2.9)
            line = Line(scale * tangent, scale * slope, level, scale * rate, distance=distance)
            piece = self._search.along(frame, rule, line)
            if piece is None:
                break
            frame, tau = piece.frame, tau + piece.length * scale
            distance *= not piece.is_restored
            outcome = replace(outcome, last=piece, step_length=tau)
            before, slope = slope, space.dot(frame.reduced_gradient, h)
            if slope >= options.curvature * first_slope:  # (2.10)
                update = self._update(frame.reduced_gradient - g, tau * h)
                return replace(outcome, test="Wolfe", update=update, is_unit=not turns and tau == 1)
            if frame.x_norm > horizon:
                break
            tangent = frame.decomposition.tangent(h, self._frames.accuracy)  # (2.11)
            scale = extrapolated(scale, piece.length, before, slope)
        return outcome
