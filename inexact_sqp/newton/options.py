"""The driver `InexactNewton`: its options, and the parts that they choose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

from ..algebra import Vector
from ..algebra.checks import check_number
from ..barrier import BarrierIteration, moved_inside
from ..evaluation import Evaluator, Point, Values
from ..globalization import Correction, IdleSteps, Remedies
from ..hessians import WithDifferences, WithUpdates
from ..preconditioning.automatic import AutomaticPreconditioner
from ..primal_dual import Solvers
from ..result import Record
from ..running import Driver, Iteration, Monitor
from ..running.ranges import Count, NonNegative, Positive, PositiveCount, Share
from .feasible import FeasibleIteration
from .forcing import AdaptiveForcing, FixedForcing
from .iteration import NewtonIteration
from .near_pde import NearPDE, Watch
from .regularized import RegularizedIteration, WithRegularization
from .saddles import is_in_doubt, point_below_saddle
from .safeguards import NoSafeguards, Safeguards
from .scales import PublishedScales, RelativeScales, Scales, scalars_at
from .search import Search
from .smart import SmartTests
from .state import StateEquation
from .step import GuardedStepComputation, StepComputation


@dataclass(frozen=True, kw_only=True, repr=False)
class InexactNewton(Driver):
    """Algorithm INS: Newton steps from a Krylov solver that SMART tests stop.

    It succeeds when ‖∇f + Aᵀλ‖₂ ≤ tol·G, ‖c‖₂ ≤ tol·C and the last Newton step was small. G and
    C come from ‖∇f‖₂ and ‖c‖₂ at the start, capped by what a change of x by its own size would
    cause at the final point; docs/stopping.md has the whole test.

    Args:
        tol: The relative tolerance.
        max_iterations: The limit on outer iterations.
        max_time: The limit in seconds, also checked inside Krylov solves.
        max_evaluations: The limit on calls of the problem's functions plus products with its
            operators, likewise.
        stopping: "relative" (above), or "published" for (6.1) and (6.2).
        krylov: "minres", "gmres", or "auto" to follow the preconditioner's symmetry.
        restart: GMRES iterations between restarts. None chooses by size and progress.
        max_inner_iterations: The limit on Krylov iterations for one Hessian. None: n + m.
        scaling: "relative" takes θ, shifts, the penalty and the balance of ρ against r from the
            problem; "published" uses section 6's absolute values.
        adaptive_forcing: Whether κ, ε and β tighten near the solution. The options below are then
            their largest values.
        forcing: κ of (4.2). It may be 1 or more only with `dual_forcing`.
        dual_forcing: (κ₁, κ₂) of section 7: Test I also asks ‖ρ‖ ≤ max(κ₁‖∇L‖, κ₂‖c‖).
        constraint_forcing: ε of (4.3a).
        dual_residual_ratio: β of (4.3b).
        tangential_ratio: ψ of (4.4).
        least_curvature: θ of (3.12), as a share of ‖W‖.
        penalty_margin: τ of (4.5).
        initial_penalty: π₋₁.
        initial_shift: μ, the first Hessian modification of a step.
        convex_shift: A shift from which W + shift·metric is known to be positive definite on the
            null space of A; none is added beyond it (section 7). 0 declares a convex problem.
        sufficient_decrease: η of (4.8).
        second_order_correction: Whether a rejected unit step is corrected for c's curvature.
            "coleman-conn" tries a tangential step with its correction first.
        watchdog: How many steps may follow a rise of the merit function before it must be made
            up for. 0 allows no rise.
        safeguards: Whether to damp steps after a short one, let π fall, bound the growth of ‖c‖,
            reset runaway multipliers, look for negative curvature beside the step, and
            regularize where the Jacobian lacks rank.
        automatic_preconditioner: Whether a large problem without a preconditioner gets one from
            its sparse Jacobian, where it needs one. It runs under GMRES only.
        hessian_approximation: What stands in where the problem has no `hessian`: "differences"
            of the Lagrangian's gradient, or a "limited-memory" BFGS update.

    Examples:
        >>> from inexact_sqp import InexactNewton
        >>> from operators import gallery
        >>> problem, x0 = gallery.semilinear_control(grid=15)
        >>> InexactNewton(tol=1e-6, max_iterations=20).solve(problem, x0).success
        True
    """

    krylov: Literal["auto", "minres", "gmres"] = "auto"
    restart: PositiveCount | None = None
    max_inner_iterations: PositiveCount | None = 1000
    scaling: Literal["relative", "published"] = "relative"
    adaptive_forcing: bool = True
    forcing: Positive = 0.1
    dual_forcing: tuple[float, float] | None = None
    constraint_forcing: Share = 0.5
    dual_residual_ratio: Positive = 10.0
    tangential_ratio: Positive = 1.0
    least_curvature: Positive = 1e-16
    penalty_margin: Share = 0.2
    initial_penalty: Positive = 1e-6
    initial_shift: Positive = 0.1
    convex_shift: NonNegative | None = None
    sufficient_decrease: Share = 1e-4
    second_order_correction: Correction = True
    watchdog: Count = 0
    safeguards: bool = True
    automatic_preconditioner: bool = True
    hessian_approximation: Literal["differences", "limited-memory"] = "differences"

    @classmethod
    def paper(cls, **options: Any) -> Self:
        """The published algorithm, with Table 6.1's constants; `options` override them."""
        published: dict[str, Any] = {
            "tol": 1e-6,
            "stopping": "published",
            "krylov": "gmres",
            "max_inner_iterations": None,
            "scaling": "published",
            "adaptive_forcing": False,
            "forcing": 1e-2,
            "constraint_forcing": 1e-2,
            "dual_residual_ratio": 10.0,
            "tangential_ratio": 10.0,
            "least_curvature": 1e-8,
            "penalty_margin": 0.2,
            "initial_penalty": 0.1,
            "initial_shift": 1e-4,
            "sufficient_decrease": 1e-8,
            "second_order_correction": False,
            "safeguards": False,
            "automatic_preconditioner": False,
        }
        return cls(**(published | options))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dual_forcing is None:
            check_number(self.forcing, "forcing (without dual_forcing)", below=1)
        elif isinstance(self.dual_forcing, tuple) and len(self.dual_forcing) == 2:
            check_number(self.dual_forcing[0], "dual_forcing[0]", below=1)
            check_number(self.dual_forcing[1], "dual_forcing[1]")
        else:
            raise TypeError(f"dual_forcing: expected a tuple (κ₁, κ₂), got {self.dual_forcing!r}")

    @property
    def _is_guarded(self) -> bool:
        return self.safeguards and self.scaling == "relative" and not self.convex_shift

    @property
    def _measures_curvature(self) -> bool:
        return True

    @property
    def _has_funnel(self) -> bool:
        """Who chooses among the remedies for the Maratos effect gets that one alone."""
        return self.safeguards and self.second_order_correction is True and not self.watchdog

    def _first_x(self, evaluator: Evaluator, x0: Vector, is_warm: bool) -> Vector:
        if evaluator.bounds is None:
            return x0
        return moved_inside(evaluator.bounds, x0, evaluator.space, is_warm)

    def _below_saddle(
        self, point: Point, history: Sequence[Record], x0: Vector | None, target: float
    ) -> Values | None:
        if not (equation := self._state_equation(point.evaluator)):
            return super()._below_saddle(point, history, x0, target)
        if not is_in_doubt(point, history, x0, equation.size):
            return None
        equation.project(True)  # the next step chooses anew
        lower = point_below_saddle(point, equation.size, target)
        point.evaluator.has_met_saddle |= lower is not None
        return lower

    def _iteration(self, evaluator: Evaluator, monitor: Monitor) -> Iteration:
        if evaluator.has_inequalities and (
            self.watchdog or self.second_order_correction == "coleman-conn"
        ):
            name = "watchdog" if self.watchdog else "second_order_correction='coleman-conn'"
            raise ValueError(f"{name}: InexactNewton offers it for equality constraints only")
        is_wanted = self.automatic_preconditioner and self.krylov != "minres"
        if is_wanted and evaluator.space.ranks == 1 and evaluator.problem.preconditioner is None:
            evaluator.automatic = AutomaticPreconditioner(monitor.logbook)
        on_equalities = partial(self._on_equalities, monitor, evaluator)
        on_bounds = partial(BarrierIteration, on_equalities, self.tol)
        iteration = (on_bounds if evaluator.has_inequalities else on_equalities)(evaluator)
        if evaluator.problem.hessian is not None:
            return iteration
        stand_in = WithDifferences if self.hessian_approximation == "differences" else WithUpdates
        return stand_in(iteration, evaluator)

    def _on_equalities(self, monitor: Monitor, user: Evaluator, evaluator: Evaluator) -> Iteration:
        """Algorithm INS, with the published or the production version of each part.

        `evaluator` is the `user`'s, or that of a barrier subproblem.
        """
        constants, eta = (self.least_curvature, self.initial_shift), self.sufficient_decrease
        relative, is_relative = partial(RelativeScales, *constants), self.scaling == "relative"
        solvers = Solvers(evaluator.problem, monitor, self.krylov, self.restart)
        kind = GuardedStepComputation if self.safeguards else StepComputation
        metric = evaluator.metric if is_relative else None
        equation, limit = self._state_equation(user), self.max_inner_iterations
        watch = Watch(equation)
        compute_step = kind(solvers, metric, limit, self.convex_shift, watch.note_trouble)
        remedies = Remedies(self.second_order_correction, self.watchdog, monitor.poll)
        newton = NewtonIteration(
            relative if is_relative else partial(PublishedScales, *constants),
            self._tests,
            self._forcing(),
            compute_step,
            Search(eta, remedies, solvers, self._has_funnel),
            Safeguards() if self.safeguards else NoSafeguards(),
            self.initial_penalty,
        )
        regularized = RegularizedIteration(relative, compute_step, self.forcing, eta, monitor)
        if not self.safeguards:
            return newton
        full = WithRegularization(newton, regularized)
        if not equation:
            return full
        parts = equation, relative, self._tests, eta, limit, monitor, IdleSteps()
        # Full steps are drawn to any stationary point, and so back to a saddle.
        may_begin = not user.has_met_saddle or equation.has_bounds
        return NearPDE(full, FeasibleIteration(*parts), watch, may_begin)

    def _state_equation(self, evaluator: Evaluator) -> StateEquation | None:
        """A secant matrix needs the step's own multipliers, and so keeps to full steps."""
        is_secant = not evaluator.problem.hessian and self.hessian_approximation != "differences"
        is_wanted = self.safeguards and self.scaling == "relative" and not is_secant
        solves = evaluator.structure.state_solves() if is_wanted else None
        return StateEquation(evaluator, solves) if solves else None

    def _forcing(self) -> FixedForcing:
        return AdaptiveForcing(self.forcing) if self.adaptive_forcing else FixedForcing()

    def _tests(self, point: Point, scales: Scales, penalty: float) -> SmartTests:
        return SmartTests(
            *scalars_at(point, scales),
            jacobian_bound=lambda: scales.jacobian_bound,
            penalty=penalty,
            kappa=self.forcing,
            epsilon=self.constraint_forcing,
            beta=self.dual_residual_ratio,
            psi=self.tangential_ratio,
            tau=self.penalty_margin,
            dual_forcing=self.dual_forcing,
        )
