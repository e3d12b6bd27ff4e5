"""One iteration of Algorithm INS: the step, the penalty update and the line search."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ..evaluation import Evaluator, Point
from ..line_search import Accepted
from ..loop import Move, Stall, State
from ..maratos import Remedies
from ..merit import Merit
from ..monitor import Monitor
from ..stopping import Targets
from . import safeguards, stalls
from .correction import corrections
from .forcing import AdaptiveForcing
from .regularized import RegularizedIteration
from .scales import PublishedScales, RelativeScales, Scales
from .smart import SmartTests
from .solvers import Solvers
from .step import Step, StepComputation

if TYPE_CHECKING:
    from .options import InexactNewton


class NewtonIteration:
    def __init__(self, options: "InexactNewton", evaluator: Evaluator, monitor: Monitor) -> None:
        self._options, self._evaluator, self._monitor = options, evaluator, monitor
        self._solvers = Solvers(options, evaluator.problem, monitor)
        metric = evaluator.metric if options.scaling == "relative" else None
        self._compute_step = StepComputation(options, self._solvers, metric)
        self._remedies = Remedies(options.second_order_correction, options.watchdog)
        self._forcing = AdaptiveForcing(options.forcing)
        self._penalty = self._damping = 0.0
        self._patience, self._watch = stalls.Patience(), safeguards.RankWatch()
        self._regularized = RegularizedIteration(options, evaluator, monitor, self._compute_step)

    @property
    def method(self) -> str:
        return f"InexactNewton with {self._solvers.name}" if self._solvers.name else "InexactNewton"

    @property
    def is_regularized(self) -> bool:
        return self._regularized.is_active

    def __call__(self, point: Point, targets: Targets) -> Move:
        return self._remedies.watch(partial(self._advance, point, targets))

    def _advance(self, point: Point, targets: Targets) -> Move:
        if not (self._options.safeguards and point.total_m):
            return self._step(point, targets)
        if not self._regularized.is_active:
            try:
                if not self._watch.suspects(point):
                    return self._step(point, targets)
            except Stall as stall:
                if targets.are_met and (stall.estimate or targets.is_at_rounding_level):
                    raise
            self._penalty = self._damping = 0.0
            self._patience, self._watch = stalls.Patience(), safeguards.RankWatch()
            self._regularized.begin(point)
        return self._regularized(point, targets)

    def _step(self, point: Point, targets: Targets) -> Move:
        options = self._options
        if options.safeguards:
            if safeguards.multipliers_have_run_away(point):
                point.clear_multipliers()
                self._penalty = self._damping = 0.0
            self._penalty = safeguards.relaxed_penalty(self._penalty, point)
        scales = self._scales(point)
        self._penalty = self._penalty or options.initial_penalty * scales.weight
        forcing = math.inf  # the SMART tests alone decide
        if options.adaptive_forcing:
            forcing = self._forcing(point, scales.weight, targets)

        damping = 0.0 if targets.are_met else self._damping
        step = self._compute_step(point, scales, self._tests(point, scales), forcing, damping)
        estimate = step.estimate(targets.are_met)
        stall = partial(stalls.stall, step, estimate)
        if options.safeguards and step.is_swamped:
            raise stall("The Jacobian is singular to working precision.")
        # A step that passed no test is followed too, if some penalty makes it a descent.
        is_unproven = (
            step.test is None and step.trial.primal_residual < point.infeasibility - point.c_noise
        )
        if step.tests.test_two(step.trial) or is_unproven:
            least = step.tests.trial_penalty(step.trial)  # (4.5)
            if least > self._penalty:
                self._penalty = scales.raised_penalty(least)
        accepted = self._search(point, step, scales.shortest_step(step.trial), stall)  # (4.8)

        multipliers = point.multipliers.copy()
        if not (options.safeguards and safeguards.favours_gauss_newton(point, accepted.values)):
            point.space.axpy(accepted.length * scales.weight, step.solution[point.n :], multipliers)
        if options.safeguards:
            share = self._evaluator.share_of_step(accepted.length, step.solution[: point.n])
            self._damping = safeguards.next_damping(step.system.shift, step.trial, share)
            self._watch.note(step.test, step.trial, point, share)
        details = {
            "test": step.test or "none",
            "shift": step.system.shift,
            "penalty": self._penalty,
            "step_length": accepted.length,
            "corrected": accepted.corrected,
        }
        return Move(accepted.values, multipliers, estimate, details)

    def save(self) -> State:
        return {
            "penalty": self._penalty,
            "damping": self._damping,
            "krylov": self._solvers.kind,
            "last_residuals": self._forcing.last,
            "strikes": self._watch.strikes,
            "multiplier_ratio": self._watch.multiplier_ratio,
            "watchdog": self._remedies.save(),
            "regularized": self._regularized.save(),
        }

    def restore(self, state: State) -> None:
        self._penalty, self._damping = state["penalty"], state["damping"]
        self._solvers.kind, self._forcing.last = state["krylov"], state["last_residuals"]
        self._watch.strikes, self._watch.multiplier_ratio = (
            state["strikes"],
            state["multiplier_ratio"],
        )
        self._remedies.restore(state["watchdog"])
        self._regularized.restore(state["regularized"])

    def _scales(self, point: Point) -> Scales:
        if self._options.scaling == "published":
            return PublishedScales(self._options, point)
        return RelativeScales(self._options, point, self._evaluator)

    def _tests(self, point: Point, scales: Scales) -> SmartTests:
        options = self._options
        return SmartTests(
            optimality=point.optimality,
            infeasibility=point.infeasibility,
            weight=scales.weight,
            jacobian_bound=lambda: scales.jacobian_bound,
            penalty=self._penalty,
            theta=scales.theta,
            kappa=options.forcing,
            epsilon=options.constraint_forcing,
            beta=options.dual_residual_ratio,
            psi=options.tangential_ratio,
            tau=options.penalty_margin,
            dual_forcing=options.dual_forcing,
        )

    def _search(
        self, point: Point, step: Step[SmartTests], shortest: float, stall: Callable[[str], Stall]
    ) -> Accepted:
        options, trial = self._options, step.trial
        merit = Merit(point.space, self._penalty)
        reduction = step.tests.model_reduction(trial, self._penalty)  # (3.13): at most −Dφ
        # The last Newton steps change φ by less than its rounding error.
        noise = stalls.objective_noise(point, abs(trial.curvature) / (trial.square or 1.0))
        noise += self._penalty * point.c_noise
        if not reduction >= -noise:
            raise stall(stalls.NO_DESCENT)
        admits = partial(safeguards.stays_near_constraints, point, trial)
        accepted = self._remedies.search(
            merit,
            point,
            step.solution[: point.n],
            lambda: point.multipliers + step.system.weight * step.solution[point.n :],
            corrections(step, self._solvers),
            required_decrease=options.sufficient_decrease * reduction,
            shortest=shortest,
            noise=noise,
            admits=admits if options.safeguards else None,
            poll=self._monitor.poll,
        )
        if accepted is None:
            raise stall(stalls.NO_DECREASE)
        is_sound = step.test is not None and merit(point) - merit(accepted.values) > noise
        if self._patience.is_lost(point.residual(step.system.weight), is_sound):
            raise stall(stalls.NO_PROGRESS)
        return accepted
