"""What the Maratos remedies ask of a Newton step: more solves with its matrix."""

from functools import partial
from typing import Any

import numpy as np

from ..checks import Vector
from ..evaluation import Values
from ..maratos import Corrections
from .forcing import TIGHTEST, is_cheap_to_solve
from .solvers import Solvers
from .step import Step


def corrections(step: Step[Any], solvers: Solvers) -> Corrections:
    return Corrections(
        partial(second_order_correction, step, solvers), partial(_tangential, step, solvers)
    )


def second_order_correction(step: Step[Any], solvers: Solvers, trial: Values) -> Vector | None:
    """d̂ with A d̂ ≈ −c(x + d), from the step's own matrix; None where it would not help."""
    system = step.system
    point, space = system.point, system.point.space
    if not trial.infeasibility > 2 * step.trial.primal_residual:
        return None  # c's curvature is not what spoilt the step
    if point.evaluator.longest_step(step.solution[: point.n]) < 1:
        return None  # bounds spoilt it, and a correction would push against them again
    residual = np.zeros(point.n + point.m)
    space.scale(-system.weight, trial.c, residual[point.n :])
    initial = space.norm(residual)
    correction = _solve(step, solvers, residual)
    is_short = space.dot(correction, correction) <= step.trial.square
    return correction if is_short and space.norm(residual[point.n :]) <= initial / 2 else None


def _tangential(step: Step[Any], solvers: Solvers) -> Vector:
    """The Newton step as if c were zero."""
    residual = step.system.right_hand_side()
    residual[step.system.point.n :] = 0
    return _solve(step, solvers, residual)


def _solve(step: Step[Any], solvers: Solvers, residual: Vector) -> Vector:
    """The primal part of a rough solution. `residual` is the right-hand side, and is kept up."""
    point, solution = step.system.point, np.zeros_like(residual)
    share = TIGHTEST if is_cheap_to_solve(point) else 0.05
    solvers.solve(step.system, solution, residual, 20 if point.has_preconditioner else 200, share)
    return solution[: point.n]
