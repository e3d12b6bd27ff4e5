"""The stages of a solve, each in one set of units. Most solves have only one."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Vector
from ..algebra.checks import as_finite_vector
from ..evaluation import (
    Evaluator,
    Point,
    Units,
    Values,
    better_units,
    hidden_side_rows,
    over,
    times,
)
from ..globalization import Estimate
from ..result import Result
from .iteration import Iteration
from .stopping import StoppingTest

_MOST_SURVEYS = 6  # of the start, which the way inside the bounds may move [cap]
_NEARER, _MOST_RETRIES = 1e-4, 8  # the share of a move inside that is tried next; how often [tuned]
_DOMINANT = 100  # the fall of |f| or ‖c‖ over such a retry that shows the move to rule it [tuned]
_FALLEN = 1e-2  # an entry over its unit, from which it may have come from a far start [tuned]
_CREEPING = 0.1, 1e3  # a step over the entry that it leaves, as that tends to zero [tuned]


@dataclass
class Stages:
    """Sets a solve up, from the driver's parts and from the user's start in the user's units."""

    new_iteration: Callable[[Evaluator], Iteration]
    first_x: Callable[[Evaluator, Vector, bool], Vector]
    new_test: Callable[[Point], StoppingTest]
    x0: Vector
    multipliers: ArrayLike | None
    earlier: Result | None
    tol: float
    finds_units: bool  # whether units may change at all
    is_guarded: bool  # whether they may before the end, and a stall leads to a new start
    seeks_curvature: bool  # whether a solution is tested for being a saddle
    note_start: Callable[[Values, Units], None] = lambda values, units: None
    _first_unit: Vector | None = None  # of x

    def in_units(self, evaluator: Evaluator, units: Units) -> tuple[Evaluator, Iteration]:
        evaluator = evaluator.in_units(units)
        evaluator.structure.begin_stage(units, evaluator.counts, evaluator.poll)
        return evaluator, self.new_iteration(evaluator)

    def start(self, evaluator: Evaluator, is_survey: bool = False) -> Point:
        """x0, moved inside the bounds. For a survey of the units it moves as little as it can."""
        given = evaluator.clipped(over(self.x0, evaluator.units.x))
        x = self.first_x(evaluator, given, self.earlier is not None)
        if is_survey and (box := evaluator.bounds):
            x = np.where((box.lower < given) & (given < box.upper), given, x)
        values = evaluator.values(x.copy())
        if (is_survey or not values.is_finite) and evaluator.space.max_norm(x - given):
            values = _nearer(evaluator, values, given)
        return self._checked(evaluator, values)

    def first(
        self, evaluator: Evaluator, iteration: Iteration, show: Callable[[Point], None]
    ) -> tuple[Point, Iteration]:
        """The start, in the units that it calls for. `show` sees each point on the way."""
        if not self.is_guarded:
            show(point := self.start(evaluator))
            return point, iteration
        show(point := self.start(evaluator, is_survey=True))
        for _ in range(_MOST_SURVEYS):
            x0 = np.abs(evaluator.clipped(over(self.x0, evaluator.units.x)))
            if not (factors := better_units(point, x0, is_start=True)):
                break
            point.release()
            evaluator, iteration = self.in_units(evaluator, evaluator.units.times(factors))
            show(point := self.start(evaluator, is_survey=True))
        if evaluator.bounds:
            x = self.first_x(evaluator, point.x, self.earlier is not None)
            if evaluator.space.max_norm(x - point.x):
                point.release()
                show(point := self.start(evaluator))
        return point, iteration

    def remember(self, start: Point) -> None:
        """Later stages measure from the same start."""
        self._first_unit = start.evaluator.units.x
        if start.evaluator.bounds:
            self.x0 = times(start.x, self._first_unit)

    def start_again(self, evaluator: Evaluator) -> Point:
        return self._with_multipliers(evaluator, evaluator.values(over(self.x0, evaluator.units.x)))

    def revised(self, point: Point, estimate: Estimate | None, is_last: bool) -> Units:
        """Factors on the units of an iterate, if it calls for any."""
        values, unit = np.abs(point.x), point.evaluator.units.x
        # No unit is small enough for an entry that tends to zero, or for a row that vanishes with
        # its slope. But so they seem to on the way from a far start, so the user's unit is a floor.
        floor = np.minimum(over(np.ones(1), unit), 1.0)
        if point.is_degenerate:
            values = np.maximum(values, floor)
            if point.space.least(values) >= _FALLEN:
                return Units()
        if estimate:
            step, given = np.abs(estimate.direction), times(values, unit)
            is_creeping = (_CREEPING[0] * values < step) & (step < _CREEPING[1] * values)
            is_vanishing = is_creeping & (over(given, self._first_unit) < self.tol)
            values = np.where(is_vanishing, np.maximum(values, floor), values)
        factors, problem = better_units(point, values, is_start=False), point.evaluator.problem
        has_side_rows = point.evaluator.structure.has_side_constraints
        if is_last and has_side_rows and problem.constraint_scale is None and not factors:
            return hidden_side_rows(point, self.tol)
        return factors

    def _checked(self, evaluator: Evaluator, values: Values) -> Point:
        if not math.isfinite(values.f):
            raise ValueError(f"objective(x0): expected a finite value, got {values.f}")
        as_finite_vector(values.raw_c, None, "constraints(x0)")
        self.note_start(values, evaluator.units)
        point = self._with_multipliers(evaluator, values)
        if not math.isfinite(point.gradient_norm):
            raise ValueError("gradient(x0): expected finite values, got NaN or inf")
        as_finite_vector(point.lagrangian_gradient, None, "jacobian(x0).rmatvec")
        return point

    def _with_multipliers(self, evaluator: Evaluator, values: Values) -> Point:
        m = values.c.size
        multipliers, earlier, units = self.multipliers, self.earlier, evaluator.units
        if multipliers is None:
            multipliers = earlier.multipliers if earlier else np.zeros(m)
            if np.size(multipliers) != m:
                raise ValueError(
                    f"x0: expected a Result with as many constraints as the problem, {m}, got "
                    f"{np.size(multipliers)}. Pass its x alone, or give multipliers"
                )
        multipliers = times(as_finite_vector(multipliers, m, "multipliers").copy(), units.rows)
        z = times(earlier.bound_multipliers.copy(), units.x) if earlier else None
        return Point(evaluator, values, multipliers, z if evaluator.bounds else None)


def _nearer(evaluator: Evaluator, moved: Values, x0: Vector) -> Values:
    """Shorten a move that was made in units far too large, until it no longer rules f or c.

    One that vanishes at x0 is ruled by any move, and so tells nothing.
    """
    best, last, is_ruled = moved, moved, np.ones(2, dtype=bool)
    for _ in range(_MOST_RETRIES):
        x = x0 + _NEARER * (last.x - x0)
        values = evaluator.values(np.where(x == x0, last.x, x))
        if last.is_finite:
            sizes = np.abs([[at.f, at.infeasibility] for at in (last, values)])
            is_level = is_ruled & ~(sizes[0] > _DOMINANT * sizes[1])
            best = last if is_level.any() or not best.is_finite else best
            if not (is_ruled := is_ruled & ~is_level).any():
                break
        last = values
    return best
