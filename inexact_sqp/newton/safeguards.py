"""What the production setting adds to Algorithm INS for starts far from a solution."""

import math

from ..evaluation import Point, Values
from ..krylov import Gmres, KrylovSolver
from .smart import Trial

_RUNAWAY = 1e4
_MOST_STRIKES = 7


def multipliers_have_run_away(point: Point) -> bool:
    """Whether zero would fit far better. A bad λ inflates W, which inflates the next λ."""
    return point.optimality > _RUNAWAY * point.gradient_norm


def favours_gauss_newton(point: Point, reached: Values) -> bool:
    """Whether λ should stay zero, which keeps c's curvature out of W (Fletcher and Xu, 1987).

    While a regularized misfit still falls by orders of magnitude, λ is far larger than it will end,
    and makes W indefinite.
    """
    problem = point.evaluator.problem
    is_misfit = problem._metric_curvature < math.inf and problem.bounds is None
    return is_misfit and 0 < reached.f < point.f / 10 and not point.space.norm(point.multipliers)


def hidden_negative_curvature(solver: KrylovSolver, point: Point) -> float:
    """The size of a negative eigenvalue that the Krylov space reveals beyond the m of A, or 0.

    A Newton step can pass the SMART tests on its way to a saddle point. But if K has more than m
    negative Ritz values, W is indefinite on the null space of A. MINRES repeats Ritz values once
    it loses orthogonality, so its count tells only where m is 0.
    """
    m = point.total_m
    if point.has_preconditioner or (m and not isinstance(solver, Gmres)):
        return 0.0
    values = solver.ritz_values()
    if values.size <= m or values[m] >= -1e-10 * abs(values).max():
        return 0.0
    return -float(values[m])


def relaxed_penalty(penalty: float, point: Point) -> float:
    """Let π fall towards ‖λ‖, above which φ is exact: one left high makes the search crawl."""
    return min(penalty, max(penalty / 10, point.space.norm(point.multipliers) or penalty))


def stays_near_constraints(
    point: Point, step: Trial, trial: Values, length: float, planned: float = 0.0
) -> bool:
    """Whether ‖c‖ grew by clearly less than c's slope over the step. A small π lets it explode."""
    growth = trial.infeasibility - point.infeasibility - point.c_noise - length * planned
    return growth <= 0 or growth <= length * math.sqrt(step.square) * point.jacobian_norm / 2


def next_damping(shift: float, step: Trial, length: float) -> float:
    """The shift to begin the next step with, in the manner of Levenberg and Marquardt.

    A step that the search had to cut was too long for its curvature; after unit steps the shift
    fades and then goes, so that the last steps are Newton's.
    """
    curvature = step.curvature / step.metric_square if step.metric_square else 0.0
    if length < 0.3:
        return shift + max(curvature, shift) * min(1 / length - 1, 10) / 2
    if length < 1:
        return shift / 2
    return shift / 5 if shift > 0.3 * curvature else 0.0


class RankWatch:
    """Counts the signs of a Jacobian that is losing rank. They fade, so a few do no harm."""

    def __init__(self) -> None:
        self.strikes = self.multiplier_ratio = 0.0

    def note(self, test: str | None, step: Trial, point: Point, length: float) -> None:
        is_inconsistent = test is None and step.primal_residual > point.infeasibility / 2
        self.strikes += 2 * is_inconsistent + 2 * (length < 0.02) + (length < 0.3)

    def suspects(self, point: Point) -> bool:
        size = point.space.norm(point.multipliers) / (point.gradient_norm or math.inf)
        is_growing = size > 1.3 * self.multiplier_ratio > 0
        self.strikes = 0.9 * self.strikes + is_growing + 3 * multipliers_have_run_away(point)
        self.multiplier_ratio = size
        # A preconditioner speaks for a regular matrix, whose steps may be short for other reasons.
        return self.strikes >= _MOST_STRIKES * (2 if point.has_preconditioner else 1)
