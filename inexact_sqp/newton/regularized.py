"""Dually regularized steps, for Jacobians that lack rank and constraints that cannot be met.

With the anchor λᴱ and γ > 0, the constraints give way to c̃ = c − γ(λ − λᴱ) = 0:

    [ W   Aᵀ  ] [ d ]       [ ∇L ]
    [ A   −γI ] [ δ ]  =  − [ c̃  ]

The matrix is regular whatever A is, and d is a Newton step on the augmented Lagrangian
f + λᴱᵀc + ‖c‖²/(2γ), as is Powell's (1983) direction (5.10).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..algebra import ROUNDING, Vector
from ..evaluation import Point, Resumable, State, Values, entries
from ..globalization import Accepted, IdleSteps, Merit, Move, Stall, armijo_search
from ..globalization.progress import NO_DESCENT, objective_noise
from ..primal_dual import Trial
from ..running import Iteration, Monitor, Targets
from .forcing import full_accuracy
from .iteration import NewtonIteration
from .relaxation import Relaxation, is_out_of_reach, soft_gamma
from .safeguards import next_damping, stays_near_constraints
from .scales import RelativeScales, scalars_at
from .search import checked, correction
from .smart import TerminationTests
from .step import LOOSEST, Step, StepComputation

_FORCING = 1e-2  # η of a regularized step [tuned]
_MOST_TIGHTENINGS = 12  # without a step between them [cap]
_MOST_FIRST_STEPS = 25  # before the first tightening; more show that γ began too small [tuned]
_MOST_LATER_STEPS = 25  # and after a later one [tuned]
_LARGE = 100  # ‖Aᵀλ‖/‖∇f‖ from which the first γ is taken from λ [tuned]
_LEAST_GAMMA = 1e-10  # that first γ, as a share of the usual one [rounding]
_UNMOVED = "No penalty lowers the constraint violation any further."


class DescentTests(TerminationTests):
    """With c̃ for c: d must be accurate, and a descent direction of enough curvature."""

    def passed_by(self, trial: Trial) -> str | None:
        is_descent = trial.slope <= -trial.curvature / 2
        is_sufficient = self.is_accurate(trial) and self.is_plainly_curved(trial)
        return "R" if is_descent and is_sufficient else None

    def needs_modification(self, trial: Trial) -> bool:
        return not self.is_plainly_curved(trial)


class RegularizedIteration(Resumable):
    saved = entries("_damping", "_was_unit_step", "_began_warm", patience="_idle_steps")

    def __init__(
        self,
        scales: Callable[[Point, float], RelativeScales],
        compute_step: StepComputation,
        kappa: float,
        eta: float,
        monitor: Monitor,
    ) -> None:
        self._scales, self._compute_step, self._monitor = scales, compute_step, monitor
        self._kappa, self._eta, self._idle_steps = min(kappa, LOOSEST), eta, IdleSteps()
        self._relaxation: Relaxation | None = None
        self._damping = 0.0
        self._was_unit_step = self._began_warm = False

    @property
    def is_active(self) -> bool:
        return self._relaxation is not None

    @property
    def is_crawling(self) -> bool:
        """Whether γ has become so small that steps cannot follow the constraints."""
        relaxation = self._relaxation
        return bool(relaxation and relaxation.levels and relaxation.steps >= _MOST_LATER_STEPS)

    def end(self, point: Point) -> None:
        """λ has the error c/γ, and would keep the penalty as large."""
        self._relaxation = None
        point.clear_multipliers()

    def begin(self, point: Point, may_keep_multipliers: bool = True) -> None:
        if not may_keep_multipliers or point.optimality >= point.gradient_norm:
            point.clear_multipliers()
        scales = self._scales(point, 0.0)
        gamma, size = soft_gamma(point, scales), point.space.norm(point.multipliers)
        self._began_warm = size * scales.slope > _LARGE * point.gradient_norm
        if self._began_warm:  # keep the feasibility that a large λ has bought
            gamma = max(min(gamma, point.infeasibility / size), _LEAST_GAMMA * gamma)
        self._relaxation = Relaxation(gamma, point.multipliers, point.infeasibility)
        self._damping, self._was_unit_step, self._idle_steps = 0.0, False, IdleSteps()

    def __call__(self, point: Point, targets: Targets) -> Move:
        assert self._relaxation
        if not self._relaxation.levels and self._relaxation.steps >= _MOST_FIRST_STEPS:
            self.begin(point, may_keep_multipliers=False)
        try:
            return self._advance(point, targets, self._relaxation)
        except Stall:
            if targets.are_met or not self._began_warm:
                raise
        self.begin(point, may_keep_multipliers=False)
        return self._advance(point, targets, self._relaxation)

    def save(self) -> State:
        return super().save() | {"relaxation": self._relaxation and dict(vars(self._relaxation))}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._relaxation = state["relaxation"] and Relaxation(**state["relaxation"])

    def _advance(self, point: Point, targets: Targets, relaxation: Relaxation) -> Move:
        is_solved = False
        # Where the residuals pass and x has not settled, c may have to be smaller.
        is_c_suspect = targets.are_met and not point.is_c_noise
        if self._was_unit_step and (is_c_suspect or not targets.is_feasible):
            scales = self._scales(point, relaxation.gamma)
            is_solved = relaxation.is_solved(point, scales) or self._idle_steps.count >= 2
        for _ in range(_MOST_TIGHTENINGS):
            if is_solved:
                if relaxation.is_c_stationary(point) or relaxation.is_exhausted:
                    advice = point.evaluator.structure.advice
                    raise Stall(f"{_UNMOVED} {advice.test_derivatives}.", None)
                relaxation.tighten(point)
                self._idle_steps = IdleSteps()
            try:
                return self._step(point, targets, relaxation)
            except Stall as stall:
                if targets.is_feasible:
                    raise
                is_solved, last = True, stall.with_traceback(None)
        raise last

    def _step(self, point: Point, targets: Targets, relaxation: Relaxation) -> Move:
        gamma, relaxed = relaxation.gamma, relaxation.relaxed(point)
        scales = self._scales(relaxed, gamma)
        tests = DescentTests(*scalars_at(relaxed, scales), self._kappa)
        forcing = full_accuracy(point) if point.is_cheap_to_solve else _FORCING
        step = self._compute_step(relaxed, targets, scales, tests, forcing, self._damping, gamma)
        accepted, has_fallen = self._search(point, step, relaxation, scales)

        is_shifted, is_flat = step.system.shift > 0, is_out_of_reach(point)
        relaxation.note_step(accepted.values.infeasibility, is_shifted)
        # Where ‖c‖ is flat and concave, small residuals do not mean that the descent is over.
        self._was_unit_step = accepted.length == 1 and not (is_flat and is_shifted and has_fallen)
        length = point.evaluator.share_of_step(accepted.length, step.direction)
        self._damping = next_damping(step.system.shift, step.trial, length)
        multipliers = point.multipliers + accepted.length * (scales.weight * step.dual)
        if (accepted.length < 1 or is_shifted) and is_flat:
            # δ counts on a fall of c that will not come, and leaves c's curvature out of W.
            multipliers = relaxation.anchor + accepted.values.c / gamma
        move = step.move(accepted, multipliers, regularization=gamma)
        return replace(move, is_degenerate=relaxation.is_degenerate)

    def _search(
        self, point: Point, step: Step[DescentTests], relaxation: Relaxation, scales: RelativeScales
    ) -> tuple[Accepted, bool]:
        """On the augmented Lagrangian. Also says whether that fell by more than rounding."""
        trial, space, gamma, anchor = step.trial, point.space, relaxation.gamma, relaxation.anchor
        merit = Merit(space, 1 / (2 * gamma), "square", multipliers=anchor)
        slope_in_c = space.norm(anchor) + point.infeasibility / gamma
        noise = objective_noise(point, point.hessian_norm)
        noise += slope_in_c * (point.c_noise + ROUNDING * point.infeasibility)
        if not trial.slope <= noise or not step.tests.first_residual:
            raise step.stall(NO_DESCENT)

        def correct(values: Values) -> Vector | None:
            expected = point.c - step.system.point.c + gamma * (scales.weight * step.dual)
            error = values.c - expected
            values = Values(values.x, values.f, error, space.norm(error))
            return correction(step, self._compute_step.solvers, values)

        accepted = armijo_search(
            merit,
            point,
            step.direction,
            required_decrease=-self._eta * trial.slope,
            shortest=scales.shortest_step(trial),
            noise=noise,
            correct=correct,
            admits=partial(stays_near_constraints, point, trial, planned=trial.image),
            poll=self._monitor.poll,
        )
        return checked(accepted, step, merit, point, noise, self._idle_steps)


class WithRegularization(Iteration):
    """Algorithm INS, which assumes that A has full rank, until that is in doubt."""

    def __init__(self, newton: NewtonIteration, regularized: RegularizedIteration) -> None:
        self._newton, self._regularized = newton, regularized
        self.saved = {key: f"_newton.{path}" for key, path in newton.saved.items()}
        self.saved |= entries("_regularized")
        self.added = newton.added

    @property
    def method(self) -> str:
        return self._newton.method

    @property
    def is_regularized(self) -> bool:
        return self._regularized.is_active

    def __call__(self, point: Point, targets: Targets) -> Move:
        return self._newton.search.remedies.watch(partial(self._step, point, targets))

    def _step(self, point: Point, targets: Targets) -> Move:
        if not point.total_m:
            return self._newton.step(point, targets)
        if self._regularized.is_crawling:
            self._regularized.end(point)
        if not self.is_regularized:
            try:
                if not self._newton.safeguards.suspects_rank(point):
                    return self._newton.step(point, targets)
            except Stall as stall:
                is_over = targets.are_met and (stall.estimate or targets.is_at_rounding_level)
                if is_over or (targets.is_optional and point.is_factorized):
                    raise
            self._newton.start_afresh()
            self._regularized.begin(point)
        return self._regularized(point, targets)
