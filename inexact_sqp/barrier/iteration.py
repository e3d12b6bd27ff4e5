"""The interior-point method. An iteration, from x, the slacks s and the duals of the bounds:

1. Choose μ, and scale the variables of its subproblem. Exact factors refine μ: `centering.py`.
2. Take one step of the equality method on that, with each entry kept inside its bounds.
3. Take Newton's step in the duals, and fit them to the gradient at the new point.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..algebra import Indices, Vector
from ..evaluation import Evaluator, Point, entries
from ..globalization import Estimate, Move, Stall
from ..preconditioning.side_rows import MOST_ROWS
from ..running import Iteration, Targets
from .centering import Approach, Centering
from .conflict import CONFLICT, ConflictWatch, violation_outweighs_objective
from .duals import DualStep
from .evaluator import BarrierEvaluator, BarrierPoint, BarrierValues
from .finish import Finish
from .parameter import Schedule, final_gap, resolving_gap
from .scaled import Scaling
from .slacks import Slacks
from .start import curvature_at, start_at
from .subproblem import Subproblem

_KEPT = 0.01  # 1 − τ: the share of its distance to a bound that an entry keeps [as in Ipopt]
_NEAR_GOAL = 3  # the duality gap over its goal, from which a step may be the last [tuned]


class BarrierIteration(Iteration):
    saved = entries("_schedule", "_conflict", "_duals", "_newton", slacks="_s", pull="_damping")

    def __init__(
        self, equalities: Callable[[Evaluator], Iteration], tol: float, evaluator: Evaluator
    ) -> None:
        self._equalities, self._evaluator, self._tol = equalities, evaluator, tol
        self._schedule, self._conflict = Schedule(), ConflictWatch()
        self._s = self._duals = self._damping = np.empty(0)

    @property
    def method(self) -> str:
        is_sized = self._evaluator.m is not None  # a solve may end before its first evaluation
        newton = self._newton if is_sized else self._equalities(self._evaluator)
        return f"{newton.method} and a barrier"

    def __call__(self, point: Point, targets: Targets) -> Move:
        is_first = self._schedule.aim == math.inf
        if is_first and (move := self._begin(point)):
            return move
        if targets.is_feasible and not point.gradient_norm and (is_first or not targets.are_met):
            return _without_multipliers(point)
        self._conflict.check(point, targets.is_feasible)
        count = self._slacks.bounds.count
        resolving = resolving_gap(point, targets, self._tol, count, self._barrier)
        subproblem, is_last = self._subproblem(point, targets, resolving)  # 1.
        move, subproblem = self._step(subproblem, targets, is_last, may_center=True)  # 2.
        if move.details.get("test") == "none" and point.is_preconditioned_roughly:
            self._conflict.note_unsolved_step()
        estimate = move.estimate if self._schedule.aim <= resolving else None
        move = self._with_duals(move, subproblem, targets)  # 3.
        details = move.details | {"barrier": self._barrier}
        return replace(move, estimate=_unscaled(estimate, subproblem), details=details)

    def finished(self, point: Point, targets: Targets) -> Iterator[Point]:
        def newton(subproblem: Subproblem) -> Move:
            return self._step(subproblem, targets, is_last=True)[0]

        if not point.gradient_norm:
            return
        if self._schedule.aim == math.inf:  # the units have changed since the last step
            start = start_at(point, self._slacks)
            self._s, self._duals = start.s, start.duals
        finish = Finish(point, self._slacks, self._s, self._duals)
        yield from finish.candidates(newton, targets.infeasibility)

    def _with_duals(self, move: Move, subproblem: Subproblem, targets: Targets) -> Move:
        point, slacks, bounds = subproblem.point, self._slacks, self._slacks.bounds
        values, length = move.values, move.details.get("step_length", 0.0)
        assert isinstance(values, BarrierValues)
        if not length:  # a restoration, from which the equality iteration starts afresh
            self._duals, self._conflict = subproblem.weights / subproblem.distance, ConflictWatch()
        approach = bounds.outward(subproblem.step_to(values.x))
        duals = DualStep(subproblem, self._duals, approach, length)
        is_shifted, change = bool(move.details.get("shift")), values.original.f - point.f
        self._schedule.note(length, is_shifted, duals.blocked_share, change, duals.negative_gap)
        if length == 1 and not duals.blocked_share:
            if not (point.gradient_norm or change):
                self._schedule.drop()
            elif self._has_only_side_rows and not is_shifted:
                self._schedule.hasten(duals.negative_gap)
        if move.gain is not None and self._evaluator.bounds:  # a row's slack does not freeze
            self._schedule.follow(move.gain, move.lasting_gain)
        if duals.blocked_share and point.infeasibility and not targets.is_feasible:
            self._schedule.keep_pace(values.infeasibility / point.infeasibility)
        self._s, on_slacks = values.s, -move.multipliers[slacks.rows]
        if slacks.count:  # an inequality's multiplier is its slack's, and so has the right sign
            gradient = np.concatenate([np.zeros(point.n), on_slacks])
            fitted = duals.fitted(np.concatenate([values.original.x, self._s]), gradient)
            move.multipliers[slacks.rows] = bounds.signed_sum(fitted)[point.n :]
        fit = partial(self._fit_duals, duals, on_slacks, subproblem.scaling.pinned)
        return replace(move, values=values.original, fit_bound_multipliers=fit)

    # These three wait for the first evaluation, which tells the number of constraints.
    @cached_property
    def _slacks(self) -> Slacks:
        return Slacks(self._evaluator)

    @cached_property
    def _scaled(self) -> BarrierEvaluator:
        return BarrierEvaluator(self._evaluator, self._slacks.bounds.size)

    @cached_property
    def _newton(self) -> Iteration:
        return self._equalities(self._scaled)

    @property
    def _has_only_side_rows(self) -> bool:
        is_few = self._slacks.count <= MOST_ROWS and not self._evaluator.bounds
        return is_few and self._evaluator.structure.has_side_constraints

    @property
    def _barrier(self) -> float:
        """μ."""
        count = self._slacks.bounds.count
        return self._schedule.aim / count if count else 0.0

    def _begin(self, point: Point) -> Move | None:
        """Set the first slacks and duals. A warm start may have to move away from its bounds."""
        start = start_at(point, self._slacks)
        self._s, self._duals, self._damping = start.s, start.duals, start.damping
        self._schedule.aim = start.gap
        if start.x is None or not (values := self._evaluator.values(start.x)).is_finite:
            return None
        return Move(values, point.multipliers, None, {"test": "push"}, point.bound_multipliers)

    def _subproblem(
        self, point: Point, targets: Targets, resolving: float
    ) -> tuple[Subproblem, bool]:
        """The subproblem of a new μ, and whether the gap has reached its goal."""
        slacks, bounds, space = self._slacks, self._slacks.bounds, point.space
        v = np.concatenate([point.x, self._s]) if slacks.count else point.x
        distance = bounds.distance(v)
        gap = space.dot(np.maximum(distance - 2 * bounds.least_distance, 0), self._duals)
        curvature = curvature_at(point, self._schedule.aim)
        goal = min(final_gap(point, targets, self._tol, gap), resolving)
        price = space.dot(np.abs(point.multipliers), np.abs(slacks.residual(point, self._s)))
        price *= not targets.is_feasible
        aim = self._schedule.choose(gap, point.optimality, curvature, price, goal)
        weights, kept = self._floored(self._barrier), _kept(aim, gap)
        units, diagonal = slacks.units(point, self._s), bounds.summed(self._duals / distance)
        scaling = Scaling(point, slacks, units, diagonal, curvature)
        subproblem = Subproblem(point, slacks, v, distance, weights, self._damping, kept, scaling)
        return subproblem, gap <= _NEAR_GOAL * goal

    @np.errstate(all="ignore")  # steps that overflow are not used
    def _centered(self, subproblem: Subproblem, approach: Approach) -> Subproblem:
        distance, space = subproblem.distance, subproblem.point.space
        centering = Centering(distance, self._duals, approach, space)
        if not math.isfinite(share := centering.share):
            return subproblem
        kept = _kept(self._schedule.probed(share), space.dot(distance, self._duals))
        weights = self._floored(centering.weights(self._barrier))
        is_finite = math.isfinite(space.sum(weights))
        return replace(subproblem, weights=weights, kept=kept) if is_finite else subproblem

    def _floored(self, weights: Vector | float) -> Vector:
        """An entry cannot come nearer to its bound than rounding allows."""
        return np.asarray(np.maximum(weights, self._duals * self._slacks.bounds.least_distance))

    def _step(
        self, subproblem: Subproblem, targets: Targets, is_last: bool, may_center: bool = False
    ) -> tuple[Move, Subproblem]:
        """Also returns the subproblem that the step was taken on."""
        newton, scaled = self._newton, self._scaled
        if may_center and self._slacks.bounds.count:
            scaled.centered = partial(self._centered, subproblem)
        scaled.subproblem, scaled.is_c_relaxed = subproblem, lambda: newton.is_regularized
        try:
            point = BarrierPoint(scaled)
            is_feasible = targets.is_feasible and point.infeasibility <= targets.infeasibility
            targets = replace(targets, is_feasible=is_feasible, is_gap_closed=is_last)
            if not (is_last or targets.are_met):
                targets = replace(targets, forcing=self._schedule.forcing)
            return newton(point, targets), scaled.subproblem
        except Stall as stall:
            if not targets.is_feasible and violation_outweighs_objective(subproblem.point):
                raise Stall(f"{CONFLICT} {stall.message}", None) from None
            stall.estimate = _unscaled(stall.estimate, subproblem)
            raise
        finally:
            del scaled.subproblem, scaled.is_c_relaxed
            scaled.centered = None

    def _fit_duals(
        self, duals: DualStep, on_slacks: Vector, pinned: Indices, point: Point
    ) -> Vector:
        bounds, v, gradient = self._slacks.bounds, point.x, point.lagrangian_gradient
        if self._slacks.count:
            v, gradient = np.concatenate([v, self._s]), np.concatenate([gradient, on_slacks])
        self._duals = duals.fitted(v, gradient)
        z = bounds.signed_sum(self._duals)
        z[pinned] = -gradient[pinned]
        return z[: point.n]


def _kept(aim: float, gap: float) -> float:
    return min(_KEPT, aim / gap / 2) if gap else _KEPT


def _without_multipliers(point: Point) -> Move:
    """Where ∇f vanishes, as it does in a feasibility problem, a feasible point needs none."""
    values = point.without_derivatives()
    zero = np.zeros(point.n)
    return Move(values, np.zeros(point.m), Estimate(zero, 0.0), {"test": "zero"}, zero)


def _unscaled(estimate: Estimate | None, subproblem: Subproblem) -> Estimate | None:
    if estimate is None:
        return None
    direction = subproblem.scaling.factors * estimate.direction
    return Estimate(direction[: subproblem.point.n], estimate.energy)
