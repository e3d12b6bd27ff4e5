"""What a solve reports."""

import enum
import os
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

from .algebra import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Status(enum.Enum):
    """Why a solve ended. `Result.message` gives the details and a remedy.

    Attributes:
        CONVERGED: The stopping test holds.
        INFEASIBLE: The constraints cannot be met near this point.
        UNBOUNDED: The objective falls without end along feasible points.
        STALLED: No step makes progress, or the iterates diverge.
        ITERATION_LIMIT: `max_iterations` was reached.
        TIME_LIMIT: `max_time` was reached.
        EVALUATION_LIMIT: `max_evaluations` was reached.
        INTERRUPTED: By Ctrl-C, the callback, or a checkpoint that could not be written.

    Examples:
        >>> from inexact_sqp import InexactNewton, Problem, Status
        >>> slope = Problem(objective=lambda x: x[0], gradient=lambda x: [1])
        >>> InexactNewton().solve(slope, [0.0]).status is Status.UNBOUNDED
        True
    """

    CONVERGED = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    STALLED = enum.auto()
    ITERATION_LIMIT = enum.auto()
    TIME_LIMIT = enum.auto()
    EVALUATION_LIMIT = enum.auto()
    INTERRUPTED = enum.auto()


# The endings that say something of the last point. The others return the best one.
VERDICTS = Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED


class CannotEvaluate(Exception):
    """Raise this in `objective` or `constraints` where the model has no value.

    The step is shortened, as it is after NaN or inf.

    Examples:
        >>> import math
        >>> from inexact_sqp import CannotEvaluate, InexactNewton, Problem
        >>> def objective(x):
        ...     if x[0] <= 0:
        ...         raise CannotEvaluate
        ...     return x[0] - math.log(x[0])
        >>> problem = Problem(objective=objective, gradient=lambda x: 1 - 1 / x)
        >>> InexactNewton().solve(problem, [10.0]).x.round(6)
        array([1.])
    """


class Stop(Exception):
    """Ends a solve from any depth; the loop around the drivers turns it into a `Result`."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status, self.message = status, message


@dataclass(slots=True)
class Counts:
    """Calls of the user's functions, and products with their operators."""

    objective: int = 0
    gradient: int = 0
    constraints: int = 0
    jacobian: int = 0
    hessian: int = 0
    preconditioner: int = 0
    jacobian_products: int = 0
    adjoint_products: int = 0
    hessian_products: int = 0
    preconditioner_products: int = 0

    @property
    def total(self) -> int:
        """What `max_evaluations` limits."""
        return sum(getattr(self, counter.name) for counter in fields(self))


@dataclass(frozen=True, kw_only=True)
class Record:
    """The scalars of an iterate, and of the step that led to it."""

    nit: int
    fun: float
    infeasibility: float  # ‖c‖₂
    optimality: float  # ‖∇f + Aᵀλ + z‖₂
    time: float  # seconds since the solve began
    complementarity: float = 0.0  # Σ |multiplier| · distance, over inequalities and bounds
    inner_iterations: int = 0
    test: str = ""  # the termination test that accepted the step
    shift: float = 0.0
    penalty: float = 0.0
    step_length: float = 0.0
    corrected: bool = False  # whether the step had a second-order correction
    regularization: float = 0.0  # γ of a dually regularized step
    barrier: float = 0.0  # the barrier parameter
    update: str = ""  # what became of a secant update


@dataclass(frozen=True, kw_only=True)
class Iterate(Record):
    """What a callback receives: a row of the history, and arrays that are its own to keep.

    Attributes:
        x: The point.
        multipliers: λ.
        interim: Whether this repeats the last iterate, from inside a long step.
        nit: The number of the iteration.
        fun: f.
        infeasibility: The ℓ2 norm of the violation.
        optimality: ‖∇f + Aᵀλ + z‖₂.
        complementarity: The duality gap.
        time: Seconds since the solve began.
        inner_iterations: The Krylov iterations of the step that led here.
        test: The kind of that step; docs/options.md lists the marks.
        shift: The multiple of the metric that was added to W.
        penalty: That of the merit function.
        step_length: The share of the step that was taken.
        corrected: Whether the step had a second-order correction.
        regularization: γ of a dually regularized step.
        barrier: The barrier parameter μ.
        update: What became of a secant update.

    Examples:
        >>> from inexact_sqp import InexactNewton, Iterate
        >>> from operators import gallery
        >>> def stop_early(iterate: Iterate) -> bool:
        ...     return iterate.nit == 2
        >>> result = InexactNewton().solve(*gallery.semilinear_control(15), callback=stop_early)
        >>> result.status.name, result.nit
        ('INTERRUPTED', 2)
    """

    x: Vector = field(repr=False)
    multipliers: Vector = field(repr=False)
    interim: bool = False  # whether this repeats the last iterate, from inside a long step


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of a solve. `fun` and the residuals were evaluated at `x` and `multipliers`.

    Attributes:
        x: The last point after `CONVERGED`, `INFEASIBLE` or `UNBOUNDED`, and otherwise the best.
        fun: f.
        multipliers: λ. For a `PDEProblem`, the adjoint state, then an entry for each side row.
        bound_multipliers: z, which is positive at an upper bound and negative at a lower one.
        success: Whether the status is `CONVERGED`.
        status: Why the solve ended.
        message: The same in words, with a remedy.
        infeasibility: The ℓ2 norm of the violation.
        optimality: ‖∇f + Aᵀλ + z‖₂.
        complementarity: The duality gap: the sum of |multiplier| times the distance to the bound
            that its sign points to.
        nit: Outer iterations.
        inner_iterations: Krylov iterations.
        time: Seconds.
        method: The driver, with its Krylov solver.
        preconditioner: In words, what was built and what replaced it.
        counts: The calls of `objective`, `gradient`, `constraints`, `jacobian`, `hessian` and
            `preconditioner`; `jacobian_products`, `adjoint_products`, `hessian_products` and
            `preconditioner_products`; and their `total`.
        history: A record for the start and for each iteration, with the scalars of an `Iterate`.

    Examples:
        >>> from inexact_sqp import InexactNewton, Problem, Result
        >>> bowl = Problem(objective=lambda x: (x - 1) @ (x - 1), gradient=lambda x: 2 * (x - 1))
        >>> result: Result = InexactNewton().solve(bowl, [3.0, 0.0])
        >>> result.success, result.x.round(6), result.history[0].fun
        (True, array([1., 1.]), 5.0)
    """

    x: Vector
    fun: float
    multipliers: Vector
    bound_multipliers: Vector  # z: positive at an upper bound, negative at a lower one
    status: Status
    message: str
    infeasibility: float  # ‖c‖₂
    optimality: float  # ‖∇f + Aᵀλ + z‖₂
    complementarity: float
    nit: int
    inner_iterations: int
    method: str
    time: float
    counts: Counts
    history: tuple[Record, ...]  # the start, then one record an iteration
    _sizes: tuple[int, int]  # n and m, over all ranks
    preconditioner: str = ""  # in words: what was built, and what replaced it

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the convergence into a file, or else into a new pyplot figure (extra `plot`)."""
        from .plot import plot

        return plot(f"{self.method}: {self.status.name}, f = {self.fun:.9g}", self.history, path)

    @property
    def _optimality_before(self) -> str:
        """The tolerance is relative, so the value alone says little."""
        larger = [step.optimality for step in self.history if step.optimality > self.optimality]
        return f", down from {max(larger):.2e}" if larger else ""

    def __repr__(self) -> str:
        return f"<Result {self.status.name}: fun={self.fun:.9g} after {self.nit} iterations>"

    def __str__(self) -> str:
        counts = self.counts
        rows = {
            "method": self.method,
            **({"preconditioner": self.preconditioner} if self.preconditioner else {}),
            "size": f"{self._sizes[0]:,} variables, {self._sizes[1]:,} constraints",
            "objective": f"{self.fun:.9g}",
            "infeasibility": f"{self.infeasibility:.2e}",
            "optimality": f"{self.optimality:.2e}{self._optimality_before}",
            **({"duality gap": f"{self.complementarity:.2e}"} if self.complementarity else {}),
            "iterations": f"{self.nit} outer, {self.inner_iterations} inner",
            "evaluations": f"{counts.objective} objective, {counts.gradient} gradient, "
            f"{counts.hessian} Hessian",
            "products": f"{counts.jacobian_products} Jacobian, {counts.adjoint_products} adjoint, "
            f"{counts.hessian_products} Hessian, {counts.preconditioner_products} preconditioner",
            "time": f"{self.time:.3g} s",
        }
        lines = [f"  {name:<15}{value}" for name, value in rows.items()]
        return "\n".join([f"{self.status.name}: {self.message}", *lines])
