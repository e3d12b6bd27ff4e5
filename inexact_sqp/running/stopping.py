"""When a point counts as a solution. docs/stopping.md states both tests and their reasons."""

import abc
import math
from dataclasses import dataclass

import numpy as np

from ..algebra import ROUNDING, Vector, gain
from ..evaluation import Point, over
from ..globalization import Estimate

_GRADIENT_FLOOR = 1e-3  # the least scale of ∇L, as a share of ‖W‖ times x's unit [tuned]
_VIOLATION_FLOOR = 0.1  # the least scale of c, as a share of its slope times x's unit [tuned]
_MOST_NOISE = 1e-7  # the share of its scale up to which rounding may excuse a residual [tuned]
_FAR, _FAR_SHARE = 1e6, 1e-4  # ‖∇L‖ that is far from rounding, over that error and ‖∇f‖ [tuned]
_ENERGY, GAP = 100, 10  # dᵀW d and the duality gap at which f has settled, over tol·|f| [tuned]
_FINER = 100  # how much finer than tol a large entry of x must have settled [tuned]


@dataclass(frozen=True)
class Targets:
    """The verdict on a point's residuals, and the ‖∇L‖₂ and ‖c‖₂ that a step need not go below."""

    optimality: float
    infeasibility: float
    is_stationary: bool
    is_feasible: bool
    is_at_rounding_level: bool = False
    complementarity: float = math.inf  # its target, which `is_stationary` includes
    forcing: float | None = None  # the barrier's own forcing term, as its subproblem keeps changing
    is_gap_closed: bool = False  # whether a barrier has reached its last subproblems
    is_optional: bool = False  # whether the step only tidies a solution, and may be given up

    @property
    def are_met(self) -> bool:
        return self.is_stationary and self.is_feasible


class StoppingTest(abc.ABC):
    @abc.abstractmethod
    def __call__(self, point: Point) -> Targets: ...

    def is_settled(self, point: Point, estimate: Estimate | None) -> bool:
        """Whether the step to this point, or from it, confirms what small residuals suggest."""
        return True  # the papers ask for no confirmation

    @property
    def usual_violation(self) -> float:
        """The size of c around the start."""
        return math.inf


class PublishedTest(StoppingTest):
    """(6.1) and (6.2) of Byrd, Curtis and Nocedal (2010)."""

    def __init__(self, tol: float, start: Point) -> None:
        gradient = start.lagrangian_gradient - start.jacobian.rmatvec(start.multipliers)
        self._optimality = tol * max(start.space.max_norm(gradient), 1)
        self._infeasibility = tol * max(start.space.max_norm(start.c), 1)

    def __call__(self, point: Point) -> Targets:
        error = max(point.space.max_norm(point.lagrangian_gradient), point.complementarity)
        verdicts = error <= self._optimality, point.space.max_norm(point.c) <= self._infeasibility
        return Targets(self._optimality, self._infeasibility, *verdicts, False, self._optimality)


class RelativeTest(StoppingTest):
    """Residuals against scales in their own units, so that f's unit and the mesh cancel.

    Each scale comes from the start. It is capped by what a change of x by its own size would
    cause here, so that a far start does not loosen the test, and has a floor, so that a start at
    the solution does not put it out of reach. A stiff direction can still hide a large error in
    a flat one, which only the length of a step reveals: see `is_settled`.
    """

    def __init__(self, tol: float, start: Point) -> None:
        self._tol, self._first_f, self._largest_x = tol, start.f, 0.0
        self._first_optimality, self._first_infeasibility = start.optimality, start.infeasibility
        self._first_gradient = self._gradient_floor = self._first_reach = 0.0

    def __call__(self, point: Point) -> Targets:
        self._largest_x = max(self._largest_x, point.x_norm)
        size = max(point.x_norm, min(self._largest_x, 1.0))  # X; the solution may be 0
        unit = min(size, math.sqrt(point.total_n))  # U; an offset in x must not raise the floors
        optimality, noise = self._optimality_target(point, size, unit)
        infeasibility = self._infeasibility_target(point, size, unit)
        # ∇f may grow without bound at a bound, as for log x, so the gap is held against f too.
        first = max(self._first_gradient, self._gradient_floor) * unit
        gap = min(optimality * unit, self._tol * max(_ENERGY * abs(point.f), first / GAP))
        is_stationary = point.optimality <= optimality < math.inf and point.complementarity <= gap
        is_feasible = point.infeasibility <= infeasibility < math.inf
        is_noise = point.optimality <= noise and point.infeasibility <= point.c_noise
        return Targets(optimality, infeasibility, is_stationary, is_feasible, is_noise, gap)

    def is_settled(self, point: Point, estimate: Estimate | None) -> bool:
        if point.optimality == point.infeasibility == point.complementarity == 0:
            return True
        if estimate is None:
            return False
        space, tol, x = point.space, self._tol, np.abs(point.x)
        gap = abs(space.dot(point.multipliers, point.c)) + point.complementarity
        energy, fall = abs(estimate.energy) / _ENERGY, abs(point.f - self._first_f)
        # With `fall`, a constant in f cannot make a long step look converged.
        if energy <= tol * min(abs(point.f), fall) and gap <= GAP * tol * abs(point.f):
            return is_within_reach(point, math.sqrt(tol) * np.maximum(x, 1.0))
        # A large value or a large unit may be an offset or a guess, so it counts only if f agrees.
        level = min(max(space.max_norm(x), tol * min(self._largest_x, 1.0)), 1.0)
        sizes = np.minimum(level, over(np.ones(1), point.evaluator.units.x))
        if energy < tol * tol * fall:
            sizes = np.maximum(sizes, np.minimum(x, 1.0))
        allowance = math.sqrt(tol) * sizes + max(tol / _FINER, ROUNDING) * np.maximum(x, level)
        is_small = space.least(allowance - np.abs(estimate.direction)) >= 0
        return is_small and is_within_reach(point, allowance)

    @property
    def usual_violation(self) -> float:
        return max(self._first_infeasibility, self._first_reach)

    def _optimality_target(self, point: Point, size: float, unit: float) -> tuple[float, float]:
        """The target, and the rounding error within it."""
        if not self._first_gradient:
            self._first_gradient = point.gradient_norm
            self._gradient_floor = _GRADIENT_FLOOR * unit * point.hessian_norm
        noise, first = _optimality_noise(point, size), self._first_gradient
        # A Hessian that is far too large makes any start look like a solution; its steps do not.
        if point.optimality <= max(self._first_optimality / 2, noise):
            first = max(first, self._gradient_floor)
        scale = max(point.gradient_norm, min(first, size * point.hessian_norm))
        noise = min(noise, _MOST_NOISE * scale)  # not the rounding that diverging multipliers cause
        return max(self._tol * scale, noise), noise

    def _infeasibility_target(self, point: Point, size: float, unit: float) -> float:
        gains = gain(point.jacobian.rmatvec, point.c, point.space), point.multiplier_gain
        slope = min((value for value in gains if value > 0), default=0.0)  # σ
        if point.is_degenerate:  # c vanishes like a power of the distance, and so does its slope
            slope = max(_VIOLATION_FLOOR * slope / math.sqrt(self._tol), point.jacobian_norm)
        scale = min(max(self._first_infeasibility, _VIOLATION_FLOOR * unit * slope), slope * size)
        if not self._first_reach:  # what a change of x by its own size, or by 1, does to c
            reach = point.rounding_error(point.jacobian.matvec, np.maximum(np.abs(point.x), 1.0))
            self._first_reach = reach / ROUNDING
        # An x that has run away raises the slope and the rounding error. That excuses nothing.
        most = self.usual_violation
        return max(self._tol * min(scale, most), min(point.c_noise, _MOST_NOISE * most))


def is_within_reach(point: Point, allowance: Vector) -> bool:
    """Whether a move within the allowance could remove c, which a relaxed step does not try to."""
    if point.is_degenerate or point.is_c_noise:
        return True
    descent = point.jacobian.rmatvec(point.c / point.infeasibility)
    return point.infeasibility <= point.space.dot(np.abs(descent), allowance)


def _optimality_noise(point: Point, size: float) -> float:
    """The rounding error of ∇L; or 0 far above that, which saves the products to measure it."""
    rounding = ROUNDING * size * point.hessian_norm
    if point.optimality > max(_FAR * rounding, _FAR_SHARE * point.gradient_norm):
        return 0.0
    curvature = gain(point.hessian.matvec, point.lagrangian_gradient, point.space)
    return point.optimality_noise + ROUNDING * size * curvature
