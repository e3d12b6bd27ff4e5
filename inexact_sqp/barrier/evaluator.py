"""The barrier subproblem as an equality problem in scaled variables."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from ..algebra import ROUNDING, InPlaceOperator, Operator, Vector
from ..evaluation import Evaluator, Point, Values
from .centering import Approach
from .preconditioner import extended_preconditioner
from .scaled import as_operator
from .subproblem import REBOUND, Subproblem

# Solves the state at some values. Its second argument moves x back from the bounds.
Restoration: TypeAlias = Callable[[Values, Callable[[Vector], bool]], Values | None]
Kind = TypeVar("Kind", Point, Values)


class BarrierValues(Values):
    """The barrier objective and c − s. `x` is the scaled point that was asked for."""

    def __init__(
        self, subproblem: Subproblem, x: Vector, original: Values, v: Vector, distance: Vector
    ) -> None:
        self.original, self.s = original, v[original.x.size :].copy()
        space, slacks = subproblem.point.space, subproblem.slacks
        f, c = original.f, slacks.residual(original, self.s)
        if distance is not subproblem.distance:  # only its change is added, to keep f's digits
            terms = subproblem.damping * (distance - subproblem.distance)
            terms -= np.log(distance / subproblem.distance)
            f += space.dot(subproblem.weights, terms)
        super().__init__(x, f, c, space.norm(c) if slacks.count else original.infeasibility)


class BarrierEvaluator(Evaluator):
    """Evaluates `subproblem`, through the evaluator of the user's problem."""

    subproblem: Subproblem
    is_c_relaxed: Callable[[], bool]  # whether steps aim at another c − s than zero
    centered: Callable[[Approach], Subproblem] | None = None  # gives it other weights

    def __init__(self, original: Evaluator, size: int) -> None:
        vars(self).update(vars(original))  # its space, its counts and its problem
        self._original = original
        self.n, self.bounds, self.has_inequalities = size, None, False
        self.constraint_bounds, self.metric_norm = None, original.metric_norm
        if original.metric is not None:
            self.metric = as_operator(size, self._apply_metric, "metric")

    def values(self, x: Vector) -> BarrierValues:
        v, distance = self.subproblem.reached(x)
        return self._joined(x, self._original.values(v[: self._original.n]), v, distance)

    def with_state(self, values: BarrierValues, restore: Restoration) -> BarrierValues | None:
        bounds, n = self.subproblem.slacks.bounds, self._original.n
        v = np.concatenate([values.original.x, values.s])
        planned = bounds.distance(v)

        def hold(x: Vector) -> bool:
            v[:n] = x
            is_near = ~(bounds.distance(v) >= REBOUND * planned)
            bounds.keep_distance(v, np.where(is_near, planned, 0.0))
            x[:] = v[:n]
            return self.space.any(is_near.any())

        if (original := restore(values.original, hold)) is None:
            return None
        v[:n] = original.x
        return self._joined(values.x, original, v, bounds.distance(v))

    def _joined(self, x: Vector, original: Values, v: Vector, distance: Vector) -> BarrierValues:
        slacks, n = self.subproblem.slacks, self._original.n
        if slacks.count and original.is_finite and not self.is_c_relaxed():
            slacks.follow(v[n:], original, self.subproblem.may_follow)
            distance = slacks.bounds.distance(v)
        return BarrierValues(self.subproblem, x, original, v, distance)

    def longest_step(self, direction: Vector) -> float:
        return min(self.subproblem.longest_step(direction), 1.0)

    def first_step(self, direction: Vector) -> float:
        return self.subproblem.first_step(direction)

    def shorter_step(self, length: float, direction: Vector) -> float:
        longest = self.longest_step(direction)
        return longest if length / 2 < longest < length else length / 2

    def _apply_metric(self, v: Vector, out: Vector, factor: float, add: bool) -> None:
        self.subproblem.scaling.apply_metric(v, out, factor, add)


class BarrierPoint(Point):
    """The iterate of `evaluator.subproblem`, with derivatives made from the user's."""

    def __init__(self, evaluator: BarrierEvaluator) -> None:
        self._subproblem = sub = evaluator.subproblem
        self.original, self._scaling = sub.point, sub.scaling
        values = BarrierValues(sub, sub.origin, sub.point, sub.v, sub.distance)
        super().__init__(evaluator, values, sub.point.multipliers)

    @cached_property
    def _gradients(self) -> tuple[Vector, float]:
        total = self._pull(self._subproblem.weights)
        barrier_norm = self.space.norm(total)
        total += self._without_barrier
        return total, math.hypot(self.original.gradient_norm, barrier_norm)

    def adapt(self, inverse: Operator) -> None:
        evaluator, sub = self.evaluator, self._subproblem
        assert isinstance(evaluator, BarrierEvaluator)
        if not evaluator.centered:
            return
        rest = self._without_barrier

        def approach(weights: Vector) -> Vector:
            step = inverse.matvec(np.concatenate([self._pull(weights) + rest, self.c]))
            return -sub.slacks.bounds.outward(self._scaling.factors * step[: self.n])

        self._subproblem = evaluator.subproblem = evaluator.centered(approach)
        self.forget("_gradients", "optimality")

    def _pull(self, weights: Vector) -> Vector:
        """The gradient of the barrier."""
        sub, bounds = self._subproblem, self._subproblem.slacks.bounds
        pull = bounds.signed_sum(weights * (1 / sub.distance - sub.damping))
        pull *= self._scaling.factors
        return pull

    @property
    def _without_barrier(self) -> Vector:
        point, slacks = self.original, self._subproblem.slacks
        total = np.concatenate([point.lagrangian_gradient, -self.multipliers[slacks.rows]])
        if point.bound_multipliers is not None:
            total[: point.n] -= point.bound_multipliers
        total *= self._scaling.factors
        total[slacks.bounds.fixed] = 0
        return total

    @cached_property
    def jacobian(self) -> Operator:
        scaling = self._scaling
        source = InPlaceOperator((self.m, self.n), scaling.apply_jacobian, scaling.apply_adjoint)
        return Operator(source, source.shape, "jacobian(x)")

    @cached_property
    def hessian(self) -> Operator:
        return as_operator(self.n, self._scaling.apply_hessian, "hessian(x, multipliers)")

    @cached_property
    def c_noise(self) -> float:
        s = self._subproblem.v[self.original.n :]
        return self.original.c_noise + ROUNDING * self.space.norm(s)

    @property
    def c_relative_slope(self) -> float:
        return self.original.c_relative_slope if self.original.infeasibility else math.inf

    def preconditioner(self, shift: float, diagonal: Vector | None = None) -> Operator | None:
        if not self.original.has_preconditioner:
            return None
        return extended_preconditioner(self._scaling, shift, diagonal)

    def clear_multipliers(self) -> None:
        self.original.clear_multipliers()
        super().clear_multipliers()


def original_of(values: Kind) -> Kind:
    """The same point of the user's problem, whether or not this is one of a subproblem."""
    return values.original if isinstance(values, BarrierPoint | BarrierValues) else values


def with_state(point: Point, values: Values, restore: Restoration) -> Values | None:
    """Trial values of the point's problem, after `restore` has worked on the user's."""
    if isinstance(point.evaluator, BarrierEvaluator) and isinstance(values, BarrierValues):
        return point.evaluator.with_state(values, restore)
    return restore(values, lambda x: False)
