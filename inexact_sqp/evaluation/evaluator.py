"""With `point.py`, the only place where the user's functions are called: checked and counted.

Each call gets its own copy of x, here or from a problem that makes its own, and each returned
vector is copied, so functions may overwrite their arguments and reuse their buffers. All vectors
and operators that leave here are in the solve's `Units`.
"""

import copy
import inspect
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..algebra import Box, Operator, OperatorLike, Vector, two_norm
from ..algebra.checks import as_scalar, as_vector
from ..algebra.communicator import space_on
from ..result import CannotEvaluate, Counts
from .structure import Structure
from .units import Units, box_over, over, power_of_two, times

# For a rank that gives no bounds where others do.
_OPEN, _ZERO = (np.full(1, -np.inf), np.full(1, np.inf)), (np.zeros(1), np.zeros(1))
_Point = Any  # `point.Point`, which imports this module


class OwnPreconditioner(Protocol):
    """One that a driver builds for a problem that has none."""

    is_factorized: bool
    is_hard: bool

    @property
    def is_active(self) -> bool: ...

    @property
    def is_convex(self) -> bool | None:
        """Whether the last matrix has the inertia of a minimum, if that is known."""

    def may_serve(self, point: _Point) -> bool: ...

    def prepare(self, point: _Point) -> None: ...

    def __call__(self, point: _Point, shift: float, diagonal: Vector | None) -> OperatorLike: ...


class Evaluator:
    """A problem during one solve."""

    def __init__(self, structure: Structure, n: int) -> None:
        self.problem = problem = structure.problem
        self.structure, self.n, self.units = structure, n, Units()
        self.m: int | None = None  # known from the first evaluation
        self.space = space = space_on(problem.comm, n)
        self.counts = Counts()
        self.poll: Callable[[], None] = lambda: None  # raises `Stop` once a limit is reached
        self.metric = None if problem.metric is None else Operator(problem.metric, (n, n), "metric")
        # A driver that does without the user's Hessian puts its own model here.
        self.hessian_model: Callable[[_Point], OperatorLike] | None = None
        self.automatic: OwnPreconditioner | None = None  # a driver may ask for it
        self.has_met_saddle = False  # in this stage or an earlier one
        self.bounds = None  # also where all are infinite
        if space.any(problem.bounds is not None):
            box = Box(*problem.bounds or _OPEN).sized(n, "bounds")
            if space.total(np.isfinite(box.lower).sum() + np.isfinite(box.upper).sum()):
                self.bounds = box
        self.has_inequalities = self.bounds is not None
        self._sides = None
        if space.any(problem.constraint_bounds is not None):
            self._sides = Box(*problem.constraint_bounds or _ZERO)
            self.has_inequalities |= space.any((self._sides.lower < self._sides.upper).any())
        self.given_metric, self._given_bounds = self.metric, self.bounds

    def in_units(self, units: Units) -> "Evaluator":
        """The same problem and the same counts, before a driver has added anything."""
        other, metric, bounds = copy.copy(self), self.given_metric, self._given_bounds
        other.units, other.hessian_model, other.automatic = units, None, None
        other.metric = metric and units.hessian(metric)
        other.bounds = bounds and box_over(bounds, units.x)
        for cached in "constraint_bounds", "metric_norm":
            vars(other).pop(cached, None)
        return other

    def given_units(self) -> Units:
        """From `x_scale` and `constraint_scale`. One of the latter is spread at the first call."""
        on_x, on_rows = self.problem.x_scale, self.problem.constraint_scale
        on_x = on_x if on_x is None else _spread(on_x, self.n, "x_scale")
        return Units(*(unit if unit is None else power_of_two(unit) for unit in (on_x, on_rows)))

    @cached_property
    def constraint_bounds(self) -> Box | None:
        """Known from the first evaluation. None stands for c = 0."""
        assert self.m is not None
        sides = self._sides and self._sides.sized(self.m, "constraint_bounds")
        return sides and box_over(sides, self.units.rows)

    @cached_property
    def metric_norm(self) -> float:
        if self.metric is None:
            return 1.0
        norm = two_norm([self.metric.matvec] * 2, self.n, self.space)
        if not 0 < norm < math.inf:
            raise ValueError(f"metric: expected positive definite, got the norm {norm}")
        return norm

    @cached_property
    def preconditioner_takes_diagonal(self) -> bool:
        given = self.problem.preconditioner
        try:
            return given is None or "diagonal" in inspect.signature(given).parameters
        except ValueError:  # compiled code may have no signature
            return False

    def gradient(self, x: Vector) -> Vector:
        self.counts.gradient += 1
        gradient = as_vector(self.problem.gradient(self._argument(x)), x.size, "gradient(x)")
        return self.space.copy(gradient) if self.units.x is None else times(gradient, self.units.x)

    def clipped(self, x: Vector) -> Vector:
        return self.bounds.clip(x) if self.bounds else x

    def values(self, x: Vector) -> "Values":
        c: Any = np.empty(0)
        problem, space = self.problem, self.space
        try:
            self.counts.objective += 1
            f = space.evaluate(problem.objective, self._argument(x), CannotEvaluate)
            f = space.common(as_scalar(f, "objective(x)"), "objective(x)")
            if problem.constraints is not None:
                self.counts.constraints += 1
                c = space.evaluate(problem.constraints, self._argument(x), CannotEvaluate)
                c = space.copy(as_vector(c, self.m, "constraints(x)"))
        except CannotEvaluate as error:
            if self.m is None:
                raise ValueError(f"x0: expected a point with values, got {error!r}") from error
            return Values(x, math.nan, np.full(self.m, math.nan), math.nan)
        if self.m is None and self.units.rows is not None:
            self.units = Units(self.units.x, _spread(self.units.rows, c.size, "constraint_scale"))
        self.m = c.size
        violation = c = over(c, self.units.rows)
        if self.constraint_bounds:
            with np.errstate(invalid="ignore"):
                violation = c - self.constraint_bounds.clip(c)
        return Values(x, f, violation, self.space.norm(violation), c)

    def longest_step(self, direction: Vector) -> float:
        """The step length, up to 1, before a bound clips the step."""
        return 1.0

    def first_step(self, direction: Vector) -> float:
        """The step length that a search begins with."""
        return 1.0

    def share_of_step(self, length: float, direction: Vector) -> float:
        """`length` as a share of that: a step that bounds cut short says nothing of curvature."""
        return length if length == 1 else min(length / self.longest_step(direction), 1.0)

    def shorter_step(self, length: float, direction: Vector) -> float:
        """The step length to try after `length` has failed."""
        return length / 2

    def _argument(self, x: Vector) -> Vector:
        return self.space.copy(x) if self.units.x is None else times(x, self.units.x)


def _spread(scale: Vector, size: int, name: str) -> Vector:
    if scale.size not in (1, size):
        raise ValueError(f"{name}: expected a scalar or {size} entries, got {scale.size}")
    return np.broadcast_to(scale, size).copy()


class Values:
    """f and c at x: all that a line search needs.

    `c` is the signed violation, zero where an inequality holds; `raw_c` is c(x) itself.
    """

    def __init__(
        self, x: Vector, f: float, c: Vector, infeasibility: float, raw_c: Vector | None = None
    ) -> None:
        self.x, self.f, self.c, self.infeasibility = x, f, c, infeasibility
        self.raw_c = c if raw_c is None else raw_c

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f) and math.isfinite(self.infeasibility)
