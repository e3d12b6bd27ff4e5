"""The piecewise line search of Gilbert (1997), On the realization of the Wolfe conditions in
reduced quasi-Newton methods for equality constrained optimization. Stage i moves along

    dⁱ = τⁱ Z⁻(xⁱ) h − A⁻(xⁱ) c(xⁱ)        h = −H g(x⁰)

until the slope g(xⁱ)ᵀh has risen enough for the BFGS update to keep H positive definite.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..algebra import Vector, VectorSpace
from ..evaluation import entries
from ..globalization import Estimate
from .criterion import UpdateCriterion
from .extrapolation import cubically_extrapolated, extrapolated
from .frame import Frame
from .iteration import HORIZON, Algorithm, Outcome
from .penalties import PenaltyRule
from .search import Line, Search
from .steps import Steps

_MOST_STAGES, _MOST_EXTRAPOLATED = 10_000, 100  # of one search; and with extrapolation [cap]


@dataclass
class PiecewiseSearch(Algorithm):
    steps: Steps
    search: Search
    criterion: UpdateCriterion
    sufficient_decrease: float  # ω₁
    curvature: float  # ω₂
    strictness: float  # ρ
    resets: bool
    extrapolates: bool
    # A baseline of section 5 ends after one stage, with this update.
    baseline: Callable[[VectorSpace, Vector, Vector], str] | None

    saved = entries("criterion")

    def __call__(self, start: Frame, rule: PenaltyRule, is_restored: bool) -> Outcome:
        h, tangent, tau = self.steps.direction(start)
        frame, space, horizon = start, start.space, HORIZON * max(start.x_norm, 1.0)
        # The pair (γ, δ) starts at `base`, and is `travelled` times h long.
        base, travelled = start.reduced_gradient, 0.0
        least_slope = slope = space.dot(base, h)
        slopes, pieces = [slope], []
        outcome, slack, test = Outcome(None), 0.0, "Wolfe"
        for stage in range(_MOST_EXTRAPOLATED if self.extrapolates else _MOST_STAGES):
            # Step 1. `slack` is how far Θ(x⁰) + ω₁ν of (3.25) lies above Θ(xⁱ).
            direction, derivative, transversal = tau * tangent, tau * slope, 0.0
            if frame.infeasibility and not is_restored:
                restoration = self.steps.restoration(frame, rule)
                direction += restoration  # (3.19)
                derivative += rule.transversal_slope(frame)  # (3.26)
                if frame.infeasibility > frame.c_noise:
                    transversal = space.norm(restoration)
            if not stage:
                outcome = Outcome(None, estimate=Estimate(direction, -tau * slope))
            if not derivative < 0:
                break
            level = rule.merit(frame) + (1 - self.strictness) * slack
            rate = self.sufficient_decrease * derivative
            line = Line(direction, derivative, level, rate, not is_restored, transversal)

            piece = self.search.along(frame, rule, line)  # Step 2: (3.21)
            if piece is None:
                break
            frame, is_restored, length = piece.frame, piece.is_restored, tau * piece.length
            slack, travelled = level + piece.length * rate - rule.merit(frame), travelled + length
            outcome = replace(outcome, last=piece, step_length=outcome.step_length + length)

            if not stage:  # Step 3
                moved = piece.length * space.norm(direction)
                if not self.criterion.holds(transversal, tau * space.norm(tangent), moved):
                    break

            slopes.append(slope := space.dot(frame.reduced_gradient, h))
            pieces.append(length)
            if self.baseline or slope >= self.curvature * least_slope:  # Step 4: (3.22) or (3.35)
                pair = frame.reduced_gradient - base, travelled * h  # (3.27)
                update = (self.baseline or self.steps.update)(space, *pair)
                if update != "skipped":
                    self.criterion.note_update()
                return replace(outcome, test="merit" if self.baseline else test, update=update)

            if not rule.covers(frame) or frame.x_norm > horizon:  # Step 5: (3.23)
                break
            if self.resets and slope <= least_slope:
                base, least_slope, travelled, test = frame.reduced_gradient, slope, 0.0, "reset"
            if self.extrapolates:
                cubic = cubically_extrapolated(slopes, pieces)
                tau = cubic or extrapolated(tau, piece.length, *slopes[-2:])
            tangent = self.steps.tangent(frame, h)
        return outcome
