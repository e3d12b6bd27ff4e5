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
from .search import Line, Piece, extrapolated

if TYPE_CHECKING:
    from .options import ReducedSecant  # noqa: F401

_MOST_TURNS = 100


class SecantIteration(ReducedIteration["ReducedSecant"]):
    def _published_rule(self, start: Frame) -> PenaltyRule:
        return Bonnans(self._options, start, self._options.adaptation)

    def _step(self, start: Frame) -> Outcome:
        x, middle = start.x, None
        if start.infeasibility and not self._is_restored:
            middle = self._transversal(start)
            if middle is None:
                return Outcome(None)
        outcome = self._longitudinal(middle.frame if middle else start)
        if middle and self._estimate:
            shift = (middle.frame.x - x) / middle.length
            self._estimate = replace(self._estimate, direction=self._estimate.direction + shift)
        return outcome if outcome.last else replace(outcome, last=middle)

    def _transversal(self, frame: Frame) -> Piece | None:
        """Armijo's procedure, (3.4) to (3.6)."""
        options, rule = self._options, self._rule
        restoration = self._restoration(frame)
        slope = rule.transversal_slope(frame)
        line = Line(
            restoration, slope, rule.merit(frame), options.sufficient_decrease * slope, True
        )
        return self._search.along(frame, rule, line, contraction=options.contraction)

    def _longitudinal(self, y: Frame) -> Outcome:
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
            line = Line(scale * tangent, scale * slope, reference + tau * rate, scale * rate, False)
            piece = self._search.along(frame, rule, line, is_restored=True)  # (2.9)
            if piece is None:
                break
            frame, tau = piece.frame, tau + piece.length * scale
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
