"""An iterate, and the counted operators that the user's functions return there."""

import math
from functools import cached_property

import numpy as np

from ..algebra import ROUNDING, Operator, OperatorLike, Product, Vector, gain, two_norm
from ..result import Counts
from .evaluator import Evaluator, Values
from .units import Scaled, inverse, over, scaled, times

RUNAWAY = 1e4  # ‖∇L‖/‖∇f‖ from which λ = 0 is a far better guess than λ [tuned]
TINY_SYSTEM = 200  # n + m up to which an unpreconditioned system is solved in full [tuned]
_POWER_STEPS = 3  # of the power method for ‖A‖ [tuned]
NOISE_MARGIN = 10  # by which ‖c‖ may exceed the estimate of its rounding error [rounding]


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
    def multiplier_gain(self) -> float:
        """‖Aᵀλ‖ / ‖λ‖, or 0."""
        return gain(self.jacobian.rmatvec, self.multipliers, self.space)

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
        self.forget("_gradients", "optimality", "optimality_noise", "multiplier_gain")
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
