"""The driver `InexactNewton` and its options."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from ..checks import Vector, check_choice, check_integer, check_number
from ..driver import Driver
from ..evaluation import Evaluator
from ..loop import Iteration
from ..maratos import Correction, check_remedies
from ..monitor import Monitor
from ..preconditioning.automatic import AutomaticPreconditioner
from ..secant.first_order import without_hessian
from .barrier import BarrierIteration, moved_inside
from .iteration import NewtonIteration


@dataclass(frozen=True, kw_only=True, repr=False)
class InexactNewton(Driver):
    """Algorithm INS: Newton steps from a Krylov solver that SMART tests stop.

    It succeeds when ‖∇f + Aᵀλ‖₂ ≤ tol·G, ‖c‖₂ ≤ tol·C and the last Newton step was small. G and
    C come from ‖∇f‖₂ and ‖c‖₂ at the start, capped by what a change of x by its own size would
    cause at the final point; docs/options.md has the whole test. See `Problem` for an example.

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
        adaptive_forcing: Whether each step gets a forcing term that tightens near the solution.
        forcing: κ of (4.2), or the largest adaptive forcing term. It may be 1 or more only with
            `dual_forcing`.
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
    """

    krylov: Literal["auto", "minres", "gmres"] = "auto"
    restart: int | None = None
    max_inner_iterations: int | None = 1000
    scaling: Literal["relative", "published"] = "relative"
    adaptive_forcing: bool = True
    forcing: float = 0.1
    dual_forcing: tuple[float, float] | None = None
    constraint_forcing: float = 0.5
    dual_residual_ratio: float = 10.0
    tangential_ratio: float = 1.0
    least_curvature: float = 1e-16
    penalty_margin: float = 0.2
    initial_penalty: float = 1e-6
    initial_shift: float = 0.1
    convex_shift: float | None = None
    sufficient_decrease: float = 1e-4
    second_order_correction: Correction = True
    watchdog: int = 0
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
        check_choice(self.krylov, "krylov", ("auto", "minres", "gmres"))
        check_choice(self.scaling, "scaling", ("relative", "published"))
        approximations = "differences", "limited-memory"
        check_choice(self.hessian_approximation, "hessian_approximation", approximations)
        for name in ("adaptive_forcing", "safeguards"):
            check_choice(getattr(self, name), name, (True, False))
        check_remedies(self.second_order_correction, self.watchdog)
        check_choice(self.automatic_preconditioner, "automatic_preconditioner", (True, False))
        for name in ("restart", "max_inner_iterations"):
            if getattr(self, name) is not None:
                check_integer(getattr(self, name), name, least=1)
        for name in ("constraint_forcing", "penalty_margin", "sufficient_decrease"):
            check_number(getattr(self, name), name, below=1)
        for name in (
            "forcing",
            "dual_residual_ratio",
            "tangential_ratio",
            "least_curvature",
            "initial_penalty",
            "initial_shift",
        ):
            check_number(getattr(self, name), name)
        if self.convex_shift is not None:
            check_number(self.convex_shift, "convex_shift", allow_zero=True)
        if self.dual_forcing is None:
            check_number(self.forcing, "forcing (without dual_forcing)", below=1)
        elif isinstance(self.dual_forcing, tuple) and len(self.dual_forcing) == 2:
            check_number(self.dual_forcing[0], "dual_forcing[0]", below=1)
            check_number(self.dual_forcing[1], "dual_forcing[1]")
        else:
            raise TypeError(f"dual_forcing: expected a tuple (κ₁, κ₂), got {self.dual_forcing!r}")

    def _first_x(self, evaluator: Evaluator, x0: Vector, is_warm: bool) -> Vector:
        if evaluator.bounds is None:
            return x0
        return moved_inside(evaluator.bounds, x0, evaluator.space, is_warm)

    def _iteration(self, evaluator: Evaluator, monitor: Monitor) -> Iteration:
        if evaluator.has_inequalities and (
            self.watchdog or self.second_order_correction == "coleman-conn"
        ):
            name = "watchdog" if self.watchdog else "second_order_correction='coleman-conn'"
            raise ValueError(f"{name}: InexactNewton offers it for equality constraints only")
        is_wanted = self.automatic_preconditioner and self.krylov != "minres"
        if is_wanted and evaluator.space.ranks == 1 and evaluator.problem.preconditioner is None:
            evaluator.automatic = AutomaticPreconditioner(monitor.logbook)
        kind = BarrierIteration if evaluator.has_inequalities else NewtonIteration
        iteration: Iteration = kind(self, evaluator, monitor)
        if evaluator.problem.hessian is None:
            return without_hessian(iteration, evaluator, self.hessian_approximation)
        return iteration
