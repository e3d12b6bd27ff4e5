"""The only place where the user's functions are called: checked, counted and cached.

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

from ..algebra import ROUNDING, Box, Operator, OperatorLike, Product, Vector, two_norm
from ..algebra.checks import as_scalar, as_vector
from ..algebra.communicator import space_on
from ..result import CannotEvaluate, Counts
from .structure import Structure
from .units import Scaled, Units, box_over, inverse, over, power_of_two, scaled, times

RUNAWAY = 1e4  # ‖∇L‖/‖∇f‖ from which λ = 0 is a far better guess than λ [tuned]
TINY_SYSTEM = 200  # n + m up to which an unpreconditioned system is solved in full [tuned]
_POWER_STEPS = 3  # of the power method for ‖A‖ [tuned]
NOISE_MARGIN = 10  # by which ‖c‖ may exceed the estimate of its rounding error [rounding]
# For a rank that gives no bounds where others do.
_OPEN, _ZERO = (np.full(1, -np.inf), np.full(1, np.inf)), (np.zeros(1), np.zeros(1))


class OwnPreconditioner(Protocol):
    """One that a driver builds for a problem that has none."""

    is_factorized: bool
    is_hard: bool

    @property
    def is_active(self) -> bool: ...

    @property
    def is_convex(self) -> bool | None:
        """Whether the last matrix has the inertia of a minimum, if that is known."""

    def may_serve(self, point: "Point") -> bool: ...

    def prepare(self, point: "Point") -> None: ...

    def __call__(self, point: "Point", shift: float, diagonal: Vector | None) -> OperatorLike: ...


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
        self.hessian_model: Callable[[Point], OperatorLike] | None = None
        self.automatic: OwnPreconditioner | None = None  # a driver may ask for it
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
        return gradient.copy() if self.units.x is None else times(gradient, self.units.x)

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
                c = as_vector(c, self.m, "constraints(x)").copy()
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
        return x.copy() if self.units.x is None else times(x, self.units.x)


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


class Point(Values):
    """A primal-dual iterate with its derivatives, each evaluated when first needed."""

    def __init__(
        self,
        evaluator: Evaluator,
        values: Values,
        multipliers: Vector,
        bound_multipliers: Vector | None = None,
    ) -> None:
        super().__init__(values.x, values.f, values.c, values.infeasibility, values.raw_c)
        self.multipliers, self.bound_multipliers = multipliers, bound_multipliers
        self.evaluator = evaluator
        self.is_degenerate = False  # whether the driver has seen λ grow without bound
        self.n, self.m = self.x.size, self.c.size  # of this rank's slices: decide by the totals
        self.space = evaluator.space
        self._problem, self._counts = evaluator.problem, evaluator.counts

    @cached_property
    def total_n(self) -> int:
        return self.space.total(self.n)

    @cached_property
    def total_m(self) -> int:
        return self.space.total(self.m)

    @property
    def total_size(self) -> int:
        return self.total_n + self.total_m

    @property
    def has_preconditioner(self) -> bool:
        automatic = self.evaluator.automatic
        return automatic.is_active if automatic else self._problem.preconditioner is not None

    @property
    def is_cheap_to_solve(self) -> bool:
        """Unpreconditioned residuals say little about the error, so finish where that is quick."""
        is_tiny = not self.has_preconditioner and self.total_size <= TINY_SYSTEM
        return is_tiny or self.is_factorized

    @property
    def is_factorized(self) -> bool:
        """Whether the preconditioner is all but the inverse."""
        automatic = self.evaluator.automatic
        return automatic is not None and automatic.is_factorized

    @property
    def is_preconditioned_roughly(self) -> bool:
        """As a PDE is, whose Jacobian is regular and ill-conditioned."""
        return self.has_preconditioner and not self.is_factorized

    @cached_property
    def x_norm(self) -> float:
        return self.space.norm(self.x)

    @cached_property
    def _gradients(self) -> tuple[Vector, float]:
        """∇L = ∇f + Aᵀλ + z, and ‖∇f‖. To save a vector, ∇f itself is not kept."""
        total = self.evaluator.gradient(self.x)
        gradient_norm = self.space.norm(total)
        self.jacobian.apply_transposed(self.multipliers, total, add=True)
        if self.bound_multipliers is not None:
            self.space.axpy(1.0, self.bound_multipliers, total)
        return total, gradient_norm

    @property
    def lagrangian_gradient(self) -> Vector:
        return self._gradients[0]

    @property
    def gradient_norm(self) -> float:
        return self._gradients[1]

    @cached_property
    def optimality(self) -> float:
        return self.space.norm(self.lagrangian_gradient)

    @cached_property
    def complementarity(self) -> float:
        """The duality gap, in units of f: Σ |multiplier| · distance to its bound."""
        rows, bounds, gap = self.evaluator.constraint_bounds, self.evaluator.bounds, 0.0
        if rows:
            gap += rows.gap(self.raw_c, self.multipliers, self.space)
        if bounds and self.bound_multipliers is not None:
            gap += bounds.gap(self.x, self.bound_multipliers, self.space)
        return gap

    def residual(self, weight: float) -> float:
        """‖(∇L, weight·c)‖."""
        return math.hypot(self.optimality, weight * self.infeasibility)

    @cached_property
    def jacobian(self) -> Operator:
        """A."""
        return self.evaluator.units.jacobian(self.given_jacobian)

    @cached_property
    def given_jacobian(self) -> Operator:
        """In the user's units."""
        source = np.empty((0, self.n))
        if self._problem.jacobian is not None:
            self._counts.jacobian += 1
            source = self._problem.jacobian(self.given_x())
        counts = self._counts if self.total_m else Counts()
        return _Counted(source, (self.m, self.n), "jacobian(x)", counts, "jacobian")

    @cached_property
    def hessian(self) -> Operator:
        """W, or the driver's model of it."""
        if self.evaluator.hessian_model:
            return Operator(self.evaluator.hessian_model(self), (self.n, self.n), "hessian")
        assert self._problem.hessian is not None
        self._counts.hessian += 1
        source = self._problem.hessian(self.given_x(), self._given_multipliers())
        shape = self.n, self.n
        given = _Counted(source, shape, "hessian(x, multipliers)", self._counts, "hessian")
        return self.evaluator.units.hessian(given)

    @property
    def given_hessian(self) -> Operator:
        hessian, back = self.hessian, inverse(self.evaluator.units.x)
        return hessian.given if isinstance(hessian, Scaled) else scaled(back, hessian, back)

    @cached_property
    def jacobian_norm(self) -> float:
        if not self.total_m:
            return 0.0
        return two_norm(
            [self.jacobian.rmatvec, self.jacobian.matvec] * _POWER_STEPS, self.m, self.space
        )

    @cached_property
    def hessian_norm(self) -> float:
        return two_norm([self.hessian.matvec] * 2, self.n, self.space)

    @property
    def c_relative_slope(self) -> float:
        """The share by which ‖c‖ would fall, to first order, if x moved by its own size."""
        descent = self.jacobian.rmatvec(self.c / self.infeasibility)
        if self.evaluator.bounds:
            descent = self.evaluator.bounds.projected(self.x, descent)
        return self.space.norm(descent) * max(self.x_norm, 1.0) / self.infeasibility

    @cached_property
    def c_noise(self) -> float:
        """The rounding error to expect in ‖c‖."""
        return self.rounding_error(self.jacobian.matvec, self.x) if self.total_m else 0.0

    @property
    def is_c_noise(self) -> bool:
        """Whether the violation may be nothing but rounding error."""
        return self.infeasibility <= NOISE_MARGIN * self.c_noise

    @cached_property
    def optimality_noise(self) -> float:
        """The rounding error to expect in the sum ∇f + Aᵀλ."""
        return ROUNDING * self.gradient_norm + self.rounding_error(
            self.jacobian.rmatvec, self.multipliers
        )

    def preconditioner(self, shift: float, diagonal: Vector | None = None) -> Operator | None:
        if not self.has_preconditioner:
            return None
        self._counts.preconditioner += 1
        shape, name = (self.n + self.m,) * 2, "preconditioner(x, multipliers, shift)"
        evaluator, back = self.evaluator, None
        if units := evaluator.units:  # this matrix is the user's, times S = diag(D, 1/R) each side
            back = np.append(over(np.ones(self.n), units.x), times(np.ones(self.m), units.rows))
            diagonal = None if diagonal is None else diagonal * back * back
            if shift and units.x is not None and evaluator.metric is None:
                added = shift * np.append(back[: self.n] ** 2, np.zeros(self.m))
                shift = self.space.least(added[: self.n])
                added[: self.n] -= shift
                if self.space.max_norm(added):
                    diagonal = added if diagonal is None else diagonal + added
        if evaluator.automatic:
            given = evaluator.automatic(self, shift, diagonal)
        else:
            assert self._problem.preconditioner
            x, multipliers = self.given_x(), self._given_multipliers()
            extra = {"diagonal": diagonal} if evaluator.preconditioner_takes_diagonal else {}
            given = self._problem.preconditioner(x, multipliers, shift, **extra)
        return scaled(back, _Counted(given, shape, name, self._counts, "preconditioner"), back)

    def adapt(self, inverse: Operator) -> None:
        """A subproblem may change its ∇L, given exact solves with its primal-dual matrix."""

    def add_bound_multipliers(self, z: Vector) -> None:
        """Complete a point that was made without them."""
        self.space.axpy(1.0, z, self.lagrangian_gradient)
        self.bound_multipliers = z
        self.forget("optimality", "complementarity")

    def clear_multipliers(self) -> None:
        self.multipliers = np.zeros(self.m)
        self.forget("_gradients", "optimality", "optimality_noise")
        self.forget("hessian", "hessian_norm")

    def without_derivatives(self) -> Values:
        """What may be kept of a point, or moved to, once its operators are no longer valid."""
        return Values(self.x, self.f, self.c, self.infeasibility, self.raw_c)

    def release(self) -> None:
        """Free the derivatives before those of the next point are evaluated."""
        self.forget("_gradients", "jacobian", "given_jacobian", "hessian")

    def given_x(self) -> Vector:
        """For a function that returns an operator: a copy, unless it only reads its arguments."""
        return self._spared(times(self.x, self.evaluator.units.x))

    def _given_multipliers(self) -> Vector:
        return self._spared(over(self.multipliers, self.evaluator.units.rows))

    def _spared(self, v: Vector) -> Vector:
        return v if self.evaluator.structure.spares_arguments else v.copy()

    def forget(self, *cached: str) -> None:
        """Have these cached properties computed anew."""
        for name in cached:
            vars(self).pop(name, None)

    def rounding_error(self, product: Product, v: Vector) -> float:
        """How much the product changes when each entry of v is rounded."""
        perturbation = self.space.probe(v.size)
        perturbation *= v
        return ROUNDING * self.space.norm(product(perturbation))


class _Counted(Operator):
    def __init__(
        self, source: OperatorLike, shape: tuple[int, int], name: str, counts: Counts, kind: str
    ) -> None:
        super().__init__(source, shape, name)
        self._counts, self._counter = counts, f"{kind}_products"

    def apply(self, v: Vector, out: Vector, factor: float = 1.0, add: bool = False) -> None:
        setattr(self._counts, self._counter, getattr(self._counts, self._counter) + 1)
        super().apply(v, out, factor, add)

    def apply_transposed(
        self, v: Vector, out: Vector, factor: float = 1.0, add: bool = False
    ) -> None:
        self._counts.adjoint_products += 1
        super().apply_transposed(v, out, factor, add)
