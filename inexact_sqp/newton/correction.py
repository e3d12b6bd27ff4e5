"""The second-order correction: a short step back to the constraints from a trial point."""

import numpy as np

from ..checks import Vector
from ..evaluation import Values
from .forcing import TIGHTEST, is_cheap_to_solve
from .solvers import Solvers
from .step import Step


def second_order_correction(step: Step, solvers: Solvers, trial: Values) -> Vector | None:
    """d̂ with A d̂ ≈ −c(x + d), from the step's own matrix; None where it would not help."""
    system = step.system
    point, space = system.point, system.point.space
    if not trial.infeasibility > 2 * step.trial.primal_residual:
        return None  # c's curvature is not what spoilt the step
    if point.evaluator.longest_step(step.solution[: point.n]) < 1:
        return None  # bounds spoilt it, and a correction would push against them again
    solution, residual = np.zeros(system.size), np.zeros(system.size)
    space.scale(-system.weight, trial.c, residual[point.n :])
    initial = space.norm(residual)
    forcing = TIGHTEST if is_cheap_to_solve(point) else 0.05
    limit = 20 if point.has_preconditioner else 200
    for solver, _ in solvers.iterate(system, solution, residual, limit):
        if solver.residual_norm <= forcing * initial:
            break
    solver.synchronize()
    correction = solution[: point.n]
    is_short = space.dot(correction, correction) <= step.trial.square
    return correction if is_short and space.norm(residual[point.n :]) <= initial / 2 else None
