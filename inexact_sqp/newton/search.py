"""The Armijo search (4.8), and the further solves that the Maratos remedies ask of a step."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..algebra import Vector
from ..evaluation import Point, Values
from ..globalization import Accepted, Corrections, Funnel, IdleSteps, Merit, Remedies
from ..globalization.progress import NO_DECREASE, NO_DESCENT, NO_PROGRESS, objective_noise
from ..primal_dual import Solvers, Trial
from .forcing import full_accuracy
from .scales import Scales
from .smart import SmartTests
from .step import Step

_ROUGH = 0.05  # the relative residual of a correction [tuned]
_OUT_OF_REACH = 10  # ‖c(x + d)‖ over ‖A‖‖d‖: 2, and a margin for the estimate of ‖A‖ [tuned]
_MOST_RISE = 1e3  # of φ in a step through the funnel, over its predicted fall [tuned]
_MOST_ITERATIONS, _MOST_PLAIN = 20, 200  # for a correction; without a preconditioner [cap]


class Search:
    def __init__(self, eta: float, remedies: Remedies, solvers: Solvers, has_funnel: bool) -> None:
        self._eta, self.remedies, self._solvers = eta, remedies, solvers
        self._has_funnel, self.funnel, self.idle_steps = has_funnel, Funnel(), IdleSteps()

    def __call__(
        self,
        step: Step[SmartTests],
        penalty: float,
        scales: Scales,
        admits: Callable[[Point, Trial, Values, float], bool],
    ) -> Accepted:
        point, trial, solvers = step.system.point, step.trial, self._solvers
        merit = Merit(point.space, penalty)
        reduction = step.tests.model_reduction(trial, penalty)  # (3.13): at most −Dφ
        # The last Newton steps change φ by less than its rounding error.
        noise = objective_noise(point, abs(trial.curvature) / (trial.square or 1.0))
        noise += penalty * point.c_noise
        if not reduction >= -noise:
            raise step.stall(NO_DESCENT)
        # A rough step may lower f just because it ignores the constraints.
        has_funnel = self._has_funnel and step.test and point.total_m and point.is_cheap_to_solve
        longest = point.evaluator.first_step(step.direction)

        def lets_pass(values: Values, length: float) -> bool:
            is_close = merit(values) - merit(point) <= _MOST_RISE * length * reduction
            return is_close and self.funnel.lets_pass(point, trial.slope, values, length)

        width = self.funnel.width
        accepted = self.remedies.search(
            merit,
            point,
            step.direction,
            lambda: point.multipliers + scales.weight * step.dual,
            Corrections(partial(correction, step, solvers), partial(_tangential, step, solvers)),
            required_decrease=self._eta * reduction,  # (4.8)
            shortest=scales.shortest_step(trial) * longest,
            longest=longest,
            lets_pass=lets_pass if has_funnel else None,
            noise=noise,
            admits=partial(admits, point, trial),
        )
        if accepted and self.funnel.width < width:  # it has lowered f or ‖c‖, so it was not idle
            return accepted
        return checked(accepted, step, merit, point, noise, self.idle_steps)[0]


def checked(
    found: Accepted | None, step: Step[Any], merit: Merit, at: Point, noise: float, idle: IdleSteps
) -> tuple[Accepted, bool]:
    """What a search found, and whether φ fell by more than rounding, unless the solve stalls."""
    if found is None:
        raise step.stall(NO_DECREASE)
    has_fallen = step.test is not None and merit(at) - merit(found.values) > noise
    if idle.are_too_many(step.tests.first_residual, has_fallen):
        raise step.stall(NO_PROGRESS)
    return found, has_fallen


def correction(step: Step[Any], solvers: Solvers, trial: Values) -> Vector | None:
    """d̂ with A d̂ ≈ −c(x + d), from the step's own matrix; None where it would not help."""
    system = step.system
    point, space = system.point, system.point.space
    if not trial.infeasibility > 2 * step.trial.primal_residual:
        return None  # c's curvature is not what spoilt the step
    if point.evaluator.longest_step(step.direction) < 1:
        return None  # bounds spoilt it, and a correction would push against them again
    if trial.infeasibility > _OUT_OF_REACH * point.jacobian_norm * math.sqrt(step.trial.square):
        return None  # no d̂ that is shorter than d could halve it, and its solve may overflow
    residual = np.zeros(point.n + point.m)
    space.scale(-system.weight, trial.c, residual[point.n :])
    initial = space.norm(residual)
    found = _solve(step, solvers, residual)
    is_short = space.dot(found, found) <= step.trial.square
    return found if is_short and space.norm(residual[point.n :]) <= initial / 2 else None


def _tangential(step: Step[Any], solvers: Solvers) -> Vector:
    """The Newton step as if c were zero."""
    residual = step.system.right_hand_side()
    residual[step.system.point.n :] = 0
    return _solve(step, solvers, residual)


def _solve(step: Step[Any], solvers: Solvers, residual: Vector) -> Vector:
    """The primal part of a rough solution. `residual` is the right-hand side, and is updated."""
    point, solution = step.system.point, np.zeros_like(residual)
    share = full_accuracy(point) if point.is_cheap_to_solve else _ROUGH
    limit = _MOST_ITERATIONS if point.has_preconditioner else _MOST_PLAIN
    solvers.solve(step.system, solution, residual, limit, share)
    return solution[: point.n]
