"""What the production setting adds to Algorithm INS for starts far from a solution."""

import math
from typing import Any

from ..algebra import two_norm
from ..evaluation import RUNAWAY, Point, Values
from ..primal_dual import Trial
from .step import Step

_PENALTY_FALL = 10  # the most that π falls by in an iteration [tuned]
_MISFIT_FALL = 10  # a step that divides f by more than this keeps λ at zero [tuned]
SHORT, _TINY = 0.3, 0.02  # step lengths that show a poor model; a very poor one [tuned]
_MOST_DAMPING = 10  # the most that 1/α − 1 counts for when the shift is raised [tuned]
_FADING = 5  # what a unit step divides the shift by [tuned]
_SLIGHT = 0.3  # the share of the curvature below which a shift is dropped [tuned]
_SOLVED, _RUN_OFF = 1e-6, 1e10  # a residual and a ‖Aᵀ‖‖δ‖ above these show a singular A [rounding]
_GROWING = 1.3  # the growth of ‖λ‖/‖∇f‖ in a step that adds to the score for lost rank [tuned]
_RUNAWAY_SCORE = 3  # what a runaway λ adds to the score for lost rank [tuned]
_MOST_SCORE = 7  # the score at which the steps are regularized [tuned]
_KEPT_SCORE = 0.9  # the share of the score that outlasts an iteration [tuned]


class NoSafeguards:
    """Algorithm INS as published."""

    damping = 0.0  # the shift that the next step begins with
    score = multiplier_ratio = 0.0  # the score for lost rank; the last ‖λ‖/‖∇f‖

    def prepare(self, point: Point, penalty: float) -> float:
        """The penalty for the step from this point, and 0 to have it start anew."""
        return penalty

    def check(self, step: Step[Any]) -> None:
        """Raise `Stall` for a step that is not worth a search."""

    def admits(self, point: Point, step: Trial, trial: Values, length: float) -> bool:
        return True

    def updates_multipliers(self, point: Point, reached: Values) -> bool:
        return True

    def note(self, step: Step[Any], length: float) -> None:
        """Learn from the length that the search took."""

    def suspects_rank(self, point: Point) -> bool:
        return False


class Safeguards(NoSafeguards):
    def prepare(self, point: Point, penalty: float) -> float:
        if _has_run_away(point):  # a bad λ inflates W, which inflates the next λ
            point.clear_multipliers()
            penalty, self.damping = penalty / _PENALTY_FALL * point.is_factorized, 0.0
        # A π left high makes the search crawl, and φ is exact for any π above ‖λ‖.
        least = point.space.norm(point.multipliers) or penalty
        return min(penalty, max(penalty / _PENALTY_FALL, least))

    def check(self, step: Step[Any]) -> None:
        """Where δ has run off along the null space of Aᵀ, d is rounding error."""
        point = step.system.point
        if point.total_m and not point.is_preconditioned_roughly and not step.is_within(_SOLVED):
            dual = step.system.weight * point.space.norm(step.dual) * point.jacobian_norm
            if dual > _RUN_OFF * step.tests.first_residual:
                raise step.stall("The Jacobian is singular to working precision.")

    def admits(self, point: Point, step: Trial, trial: Values, length: float) -> bool:
        return stays_near_constraints(point, step, trial, length)

    def updates_multipliers(self, point: Point, reached: Values) -> bool:
        """A λ that stays zero keeps c's curvature out of W, as in Fletcher and Xu (1987).

        While a regularized misfit still falls by orders of magnitude, λ is far larger than it will
        end, and makes W indefinite.
        """
        evaluator = point.evaluator
        is_misfit = evaluator.structure.metric_curvature < math.inf and not evaluator.problem.bounds
        is_falling = is_misfit and 0 < reached.f < point.f / _MISFIT_FALL
        return not is_falling or point.space.norm(point.multipliers) > 0

    def note(self, step: Step[Any], length: float) -> None:
        point = step.system.point
        length = point.evaluator.share_of_step(length, step.direction)
        self.damping = next_damping(step.system.shift, step.trial, length)
        if step.tests.has_right_inertia and length >= SHORT:  # it shows anew what W needs
            self.damping = 0.0
        is_inconsistent = not step.test and step.trial.primal_residual > point.infeasibility / 2
        self.score += 2 * is_inconsistent
        if not point.is_factorized:  # where an exact step is short, bounds or curvature cut it
            self.score += 2 * (length < _TINY) + (length < SHORT)

    def suspects_rank(self, point: Point) -> bool:
        """Short steps, inconsistent ones and a growing λ add to a score, which fades."""
        ratio = point.space.norm(point.multipliers) / (point.gradient_norm or math.inf)
        is_growing, self.multiplier_ratio = ratio > _GROWING * self.multiplier_ratio > 0, ratio
        self.score = _KEPT_SCORE * self.score + is_growing
        if not point.is_factorized:
            self.score += _RUNAWAY_SCORE * _has_run_away(point)
        # A preconditioner speaks for a regular matrix, whose steps may be short for other reasons.
        return self.score >= _MOST_SCORE * (2 if point.is_preconditioned_roughly else 1)


def stays_near_constraints(
    point: Point, step: Trial, trial: Values, length: float, planned: float = 0.0
) -> bool:
    """Whether ‖c‖ grew by clearly less than c's slope over the step, and over x's own size.

    A small π lets it explode.
    """
    growth = trial.infeasibility - point.infeasibility - point.c_noise - length * planned
    way = min(length * math.sqrt(step.square), max(point.x_norm, math.sqrt(point.total_n)))
    if growth <= 0:
        return True
    least = two_norm([point.jacobian.rmatvec], point.m, point.space)  # the first of six products
    return growth <= way * least / 2 or growth <= way * point.jacobian_norm / 2


def next_damping(shift: float, trial: Trial, length: float) -> float:
    """The shift to begin the next step with, in the manner of Levenberg and Marquardt.

    A step that the search had to cut was too long for its curvature; after unit steps the shift
    fades and then goes, so that the last steps are Newton's.
    """
    curvature = trial.curvature / trial.metric_square if trial.metric_square else 0.0
    if length < SHORT:
        return shift + max(curvature, shift) * min(1 / length - 1, _MOST_DAMPING) / 2
    if length < 1:
        return shift / 2
    return shift / _FADING if shift > _SLIGHT * curvature else 0.0


def _has_run_away(point: Point) -> bool:
    return point.optimality > RUNAWAY * point.gradient_norm
