"""Dually regularized steps, for Jacobians that lack rank and constraints that cannot be met.

With the anchor λᴱ and γ > 0, the constraints give way to c̃ = c − γ(λ − λᴱ) = 0:

    [ W   Aᵀ  ] [ d ]       [ ∇L ]
    [ A   −γI ] [ δ ]  =  − [ c̃  ]

The matrix is regular whatever A is, and d is a Newton step on the augmented Lagrangian
f + λᴱᵀc + ‖c‖²/(2γ), as is Powell's (1983) direction (5.10). Whenever c̃ and ∇L are small beside
c, the anchor moves to λ and γ falls. That ends at a solution or at a stationary point of ‖c‖.
"""

import copy
import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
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
from .scales import RelativeScales
from .smart import Trial
from .step import Step, StepComputation

if TYPE_CHECKING:
    from .options import InexactNewton

_STIFFNESS = 100  # of AᵀA/γ against W, at first
_MOST_TIGHTENINGS = 12  # without a step between them
_FLAT = 1e-7  # the relative slope of ‖c‖ that counts as stationary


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
        self._gamma = self._damping = self._worst = 0.0
        self._anchor = np.empty(0)
        self._levels: list[float] = []  # ‖c‖ at the last few moves of the anchor
        self._was_unit_step = False
        self._nudged_at = math.inf

    @property
    def is_active(self) -> bool:
        return self._gamma > 0

    def begin(self, point: Point) -> None:
        space, length = point.space, max(point.x_norm, 1.0)
        if point.optimality >= point.gradient_norm:  # zero fits better
            point.clear_multipliers()
        scales = RelativeScales(self._options, point, self._evaluator)
        curvature = max(scales.curvature, point.gradient_norm / length)
        slope = max(scales.slope, point.infeasibility / length)
        self._gamma = slope / curvature * slope / _STIFFNESS
        size = space.norm(point.multipliers)
        if size * slope > 100 * point.gradient_norm:  # keep the feasibility that a large λ bought
            self._gamma = max(min(self._gamma, point.infeasibility / size), 1e-10 * self._gamma)
        self._anchor, self._levels, self._worst = point.multipliers, [], point.infeasibility
        self._damping, self._was_unit_step = 0.0, False
        self._patience = stalls.Patience()

    def __call__(self, point: Point, targets: Targets) -> Move:
        is_solved = self._was_unit_step and not targets.is_feasible and self._is_solved(point)
        for _ in range(_MOST_TIGHTENINGS):
            if is_solved and not targets.is_feasible:
                if self._is_c_stationary(point):
                    return self._nudge(point)
                self._tighten(point)
            try:
                return self._step(point, targets)
            except Stall as stall:
                if targets.is_feasible:
                    raise
                is_solved, last = True, stall.with_traceback(None)
        raise last

    def save(self) -> State:
        return {
            "regularization": self._gamma,
            "damping": self._damping,
            "anchor": self._anchor,
            "levels": np.array(self._levels),
            "worst": self._worst,
            "was_unit_step": self._was_unit_step,
            "nudged_at": self._nudged_at,
        }

    def restore(self, state: State) -> None:
        self._gamma, self._damping = state["regularization"], state["damping"]
        self._anchor, self._levels = state["anchor"], state["levels"].tolist()
        self._worst = state["worst"]
        self._was_unit_step, self._nudged_at = state["was_unit_step"], state["nudged_at"]

    def _relaxed(self, point: Point) -> Point:
        """The point, with c̃ for c."""
        _ = point.hessian_norm, point.jacobian_norm, point.optimality  # for the copy to share
        relaxed = copy.copy(point)
        relaxed.c = point.c - self._gamma * (point.multipliers - self._anchor)
        relaxed.infeasibility = point.space.norm(relaxed.c)
        return relaxed

    def _is_solved(self, point: Point) -> bool:
        scales = RelativeScales(self._options, point, self._evaluator, self._gamma)
        reducible = point.infeasibility
        if self._is_unmoved(point):  # most of c may lie outside the range of A
            if _is_flat(point):
                return True
            gain = point.space.norm(point.jacobian.rmatvec(point.c)) / scales.slope
            reducible = min(reducible, gain)
        return self._relaxed(point).residual(scales.weight) <= 0.3 * scales.weight * reducible

    def _is_unmoved(self, point: Point) -> bool:
        return bool(self._levels) and point.infeasibility > 0.9 * self._levels[-1]

    def _tighten(self, point: Point) -> None:
        self._gamma /= 100 if self._is_unmoved(point) else 10
        self._levels = [*self._levels[-3:], point.infeasibility]
        self._anchor, self._patience = point.multipliers, stalls.Patience()

    def _is_degenerate(self) -> bool:
        """Whether ‖c‖ steadily falls more slowly than γ, which bounded multipliers rule out."""
        ratios = [new / old for old, new in pairwise(self._levels)]
        return len(ratios) == 3 and all(0.12 < ratio < 0.7 for ratio in ratios)

    def _is_c_stationary(self, point: Point) -> bool:
        """Whether ‖c‖ is flat, and answers a stiffer penalty less and less."""
        if len(self._levels) < 3 or not _is_flat(point):
            return False
        before, latest = self._levels[-2] - self._levels[-1], self._levels[-1] - point.infeasibility
        return latest <= min(max(before, 0.0), 1e-9 * point.infeasibility)

    def _nudge(self, point: Point) -> Move:
        """Start again from nearby, once: the point may be a maximum or a saddle of ‖c‖."""
        if point.infeasibility < 0.99 * self._nudged_at:
            self._nudged_at = point.infeasibility
            direction = 1e-2 * np.maximum(np.abs(point.x), 1.0) * point.space.probe(point.n)
            for length in (1, -1, 1e-2, -1e-2):
                values = self._evaluator.values(point.x + length * direction)
                if values.is_finite:
                    self._gamma = 0.0
                    return Move(values, np.zeros(point.m), None, {"test": "nudge"})
        raise Stop(Status.INFEASIBLE, INFEASIBLE_MESSAGE)

    def _step(self, point: Point, targets: Targets) -> Move:
        options, gamma = self._options, self._gamma
        relaxed = self._relaxed(point)
        scales = RelativeScales(options, relaxed, self._evaluator, gamma)
        tests = DescentTests(relaxed, scales.weight, scales.theta, min(options.forcing, 0.5))
        forcing = TIGHTEST if is_cheap_to_solve(point) else 1e-2
        damping = 0.0 if targets.are_met else self._damping
        step = self._compute_step(relaxed, scales, tests, forcing, damping, gamma)
        estimate = step.estimate(targets.are_met)
        stall = partial(stalls.stall, step, estimate)
        delta = scales.weight * step.solution[point.n :]

        trial, space = step.trial, point.space
        merit = Merit(space, 1 / (2 * gamma), "square", multipliers=self._anchor)
        noise = stalls.objective_noise(point, point.hessian_norm)
        noise += (space.norm(self._anchor) + point.infeasibility / gamma) * (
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
        if step.system.shift and accepted.values.infeasibility > 2 * self._worst:
            self._gamma /= 10  # so soft a penalty may have no minimum
        self._worst = max(self._worst, accepted.values.infeasibility)
        self._was_unit_step = accepted.length == 1
        self._damping = safeguards.next_damping(step.system.shift, trial, accepted.length)
        details = {
            "test": step.test or "none",
            "shift": step.system.shift,
            "regularization": gamma,
            "step_length": accepted.length,
            "corrected": accepted.corrected,
        }
        multipliers = point.multipliers + accepted.length * delta
        return Move(
            accepted.values, multipliers, estimate, details, is_degenerate=self._is_degenerate()
        )

    def _correction(
        self, step: Step[DescentTests], expected: Vector, trial: Values
    ) -> Vector | None:
        error = trial.c - expected
        values = Values(trial.x, trial.f, error, self._evaluator.space.norm(error))
        return second_order_correction(step, self._compute_step.solvers, values)


def _is_flat(point: Point) -> bool:
    """Whether the slope of ‖c‖ is negligible, or lost in the rounding error of a far larger c."""
    c, noise = point.infeasibility, point.c_noise
    floor = point.jacobian_norm * noise * max(point.x_norm, 1.0) / c / c if c > 1e6 * noise else 0.0
    return c > 0 and point.c_flatness <= max(_FLAT, floor)
