"""Dually regularized steps, for Jacobians that lack rank and constraints that cannot be met.

With the anchor λᴱ and γ > 0, the constraints give way to c̃ = c − γ(λ − λᴱ) = 0:

    [ W   Aᵀ  ] [ d ]       [ ∇L ]
    [ A   −γI ] [ δ ]  =  − [ c̃  ]

The matrix is regular whatever A is, and d is a Newton step on the augmented Lagrangian
f + λᴱᵀc + ‖c‖²/(2γ), as is Powell's (1983) direction (5.10).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..checks import ROUNDING, Vector
from ..evaluation import Evaluator, Point, Values
from ..line_search import armijo_search
from ..loop import INFEASIBLE_MESSAGE, Move, Stall, State
from ..merit import Merit
from ..monitor import Monitor
from ..result import Status, Stop
from ..stopping import Targets
from . import safeguards, stalls
from .correction import second_order_correction
from .forcing import TIGHTEST, is_cheap_to_solve
from .relaxation import Relaxation, is_out_of_reach, soft_gamma
from .scales import RelativeScales
from .smart import Trial
from .step import Step, StepComputation

if TYPE_CHECKING:
    from .options import InexactNewton

_MOST_TIGHTENINGS = 12  # without a step between them
_MOST_FIRST_STEPS = 25  # before the first tightening, or the penalty began too stiff
_UNMOVED = (
    "No penalty lowers the constraint violation any further. Check that the constraints can be met "
    "and are of like size, and test the derivatives with check_derivatives."
)


@dataclass(frozen=True)
class DescentTests:
    """What stands in for the SMART tests: d must be a descent direction of enough curvature."""

    point: Point  # with c̃ for c
    weight: float
    theta: float
    kappa: float
    is_convex: bool = False

    def verdict(self, trial: Trial) -> str | None:
        residual = math.hypot(trial.dual_residual, self.weight * trial.primal_residual)
        is_solved = residual <= self.kappa * self.point.residual(self.weight)
        is_descent = trial.slope <= -trial.curvature / 2
        return "R" if is_solved and is_descent and not self.needs_modification(trial) else None

    def needs_modification(self, trial: Trial) -> bool:
        return not self.is_convex and trial.curvature / 2 < self.theta * trial.metric_square


class RegularizedIteration:
    """Takes over from Algorithm INS, which assumes that A has full rank."""

    def __init__(
        self,
        options: "InexactNewton",
        evaluator: Evaluator,
        monitor: Monitor,
        compute_step: StepComputation,
    ) -> None:
        self._options, self._evaluator, self._monitor = options, evaluator, monitor
        self._compute_step = compute_step
        self._patience = stalls.Patience()
        self._relaxation: Relaxation | None = None
        self._damping, self._nudged_at = 0.0, math.inf
        self._was_unit_step = self._began_warm = False

    @property
    def is_active(self) -> bool:
        return self._relaxation is not None

    def begin(self, point: Point, may_keep_multipliers: bool = True) -> None:
        if not may_keep_multipliers or point.optimality >= point.gradient_norm:
            point.clear_multipliers()
        scales = RelativeScales(self._options, point, self._evaluator)
        gamma, size = soft_gamma(point, scales), point.space.norm(point.multipliers)
        self._began_warm = size * scales.slope > 100 * point.gradient_norm
        if self._began_warm:  # keep the feasibility that a large λ has bought
            gamma = max(min(gamma, point.infeasibility / size), 1e-10 * gamma)
        self._relaxation = Relaxation(gamma, point.multipliers, point.infeasibility)
        self._damping, self._was_unit_step, self._patience = 0.0, False, stalls.Patience()

    def __call__(self, point: Point, targets: Targets) -> Move:
        assert self._relaxation
        if self._is_no_better(point):
            targets = replace(targets, is_feasible=False)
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
        return {
            "relaxation": self._relaxation and dict(vars(self._relaxation)),
            "damping": self._damping,
            "nudged_at": self._nudged_at,
            "was_unit_step": self._was_unit_step,
            "began_warm": self._began_warm,
            "patience": dict(vars(self._patience)),
        }

    def restore(self, state: State) -> None:
        self._relaxation = state["relaxation"] and Relaxation(**state["relaxation"])
        self._damping, self._nudged_at = state["damping"], state["nudged_at"]
        self._was_unit_step, self._began_warm = state["was_unit_step"], state["began_warm"]
        vars(self._patience).update(state["patience"])

    def _advance(self, point: Point, targets: Targets, relaxation: Relaxation) -> Move:
        is_solved = False
        # Targets that are met and yet no success may mean that c is too large for x to settle.
        is_c_suspect = targets.are_met and point.infeasibility > 10 * point.c_noise
        if self._was_unit_step and (is_c_suspect or not targets.is_feasible):
            scales = RelativeScales(self._options, point, self._evaluator, relaxation.gamma)
            is_solved = relaxation.is_solved(point, scales) or self._patience.idle_steps >= 2
        for _ in range(_MOST_TIGHTENINGS):
            if is_solved:
                if relaxation.is_c_stationary(point):
                    return self._nudge(point)
                if relaxation.is_exhausted:
                    raise Stall(_UNMOVED, None)
                relaxation.tighten(point)
                self._patience = stalls.Patience()
            try:
                return self._step(point, targets, relaxation)
            except Stall as stall:
                if targets.is_feasible:
                    raise
                is_solved, last = True, stall.with_traceback(None)
        raise last

    def _is_no_better(self, point: Point) -> bool:
        """Than a stationary violation, which a stiff row's slope can make look small."""
        return point.infeasibility >= 0.99 * self._nudged_at

    def _nudge(self, point: Point) -> Move:
        """Start again from nearby, once: the point may be a maximum or a saddle of ‖c‖."""
        if not self._is_no_better(point):
            self._nudged_at = point.infeasibility
            direction = 1e-2 * np.maximum(np.abs(point.x), 1.0) * point.space.probe(point.n)
            for length in (1, -1, 1e-2, -1e-2):
                values = self._evaluator.values(point.x + length * direction)
                if values.is_finite:
                    self._relaxation = None
                    return Move(values, np.zeros(point.m), None, {"test": "nudge"})
        raise Stop(Status.INFEASIBLE, INFEASIBLE_MESSAGE)

    def _step(self, point: Point, targets: Targets, relaxation: Relaxation) -> Move:
        options, gamma, anchor = self._options, relaxation.gamma, relaxation.anchor
        relaxed = relaxation.relaxed(point)
        scales = RelativeScales(options, relaxed, self._evaluator, gamma)
        tests = DescentTests(relaxed, scales.weight, scales.theta, min(options.forcing, 0.5))
        forcing = TIGHTEST if is_cheap_to_solve(point) else 1e-2
        damping = 0.0 if targets.are_met else self._damping
        step = self._compute_step(relaxed, scales, tests, forcing, damping, gamma)
        estimate = None if self._is_no_better(point) else step.estimate(targets.are_met)
        stall = partial(stalls.stall, step, estimate)
        delta = scales.weight * step.solution[point.n :]

        trial, space = step.trial, point.space
        merit = Merit(space, 1 / (2 * gamma), "square", multipliers=anchor)
        noise = stalls.objective_noise(point, point.hessian_norm)
        noise += (space.norm(anchor) + point.infeasibility / gamma) * (
            point.c_noise + ROUNDING * point.infeasibility
        )
        if not trial.slope <= noise or not relaxed.residual(scales.weight):
            raise stall(stalls.NO_DESCENT)
        accepted = armijo_search(
            self._evaluator,
            merit,
            point,
            step.solution[: point.n],
            required_decrease=-options.sufficient_decrease * trial.slope,
            shortest=scales.shortest_step(trial),
            noise=noise,
            correct=partial(self._correction, step, point.c - relaxed.c + gamma * delta),
            admits=partial(safeguards.stays_near_constraints, point, trial, planned=trial.image),
            poll=self._monitor.poll,
        )
        if accepted is None:
            raise stall(stalls.NO_DECREASE)
        is_sound = step.test is not None and merit(point) - merit(accepted.values) > noise
        if self._patience.is_lost(relaxed.residual(scales.weight), is_sound):
            raise stall(stalls.NO_PROGRESS)
        relaxation.note_step(accepted.values.infeasibility, step.system.shift > 0)
        is_flat = is_out_of_reach(point)
        # Where ‖c‖ is flat and concave, small residuals do not mean that the descent is over.
        is_descending = is_flat and step.system.shift > 0 and is_sound
        self._was_unit_step = accepted.length == 1 and not is_descending
        share = self._evaluator.share_of_step(accepted.length, step.solution[: point.n])
        self._damping = safeguards.next_damping(step.system.shift, trial, share)
        details = {
            "test": step.test or "none",
            "shift": step.system.shift,
            "regularization": gamma,
            "step_length": accepted.length,
            "corrected": accepted.corrected,
        }
        multipliers = point.multipliers + accepted.length * delta
        if (accepted.length < 1 or step.system.shift) and is_flat:
            # δ counts on a fall of c that will not come, and leaves c's curvature out of W.
            multipliers = anchor + accepted.values.c / gamma
        return Move(
            accepted.values, multipliers, estimate, details, is_degenerate=relaxation.is_degenerate
        )

    def _correction(
        self, step: Step[DescentTests], expected: Vector, trial: Values
    ) -> Vector | None:
        error = trial.c - expected
        values = Values(trial.x, trial.f, error, self._evaluator.space.norm(error))
        return second_order_correction(step, self._compute_step.solvers, values)
