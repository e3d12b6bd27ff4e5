"""The independent check of an answer. It sees the returned x and nothing else of the solver."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.models import Model
from benchmarks.multigrid import EllipticSolver

# Solvers aim at 1e-8, each in its own norm; the margin keeps the choice of norm from failing one.
RESIDUAL_TOLERANCE = 1e-6
OBJECTIVE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Verdict:
    """Relative errors, NaN where not measured, and the reason for rejection if there is one."""

    fault: str | None
    objective: float = math.nan
    objective_error: float = math.nan
    infeasibility: float = math.nan
    optimality: float = math.nan

    @property
    def ok(self) -> bool:
        return self.fault is None


def check(model: Model, x: Vector, optimum: float | None = None) -> Verdict:
    """Test the PDE residual, the reduced gradient and, if the optimum is known, the objective."""
    if x.shape != (model.variables,):
        return Verdict(f"x has shape {x.shape}, expected ({model.variables},)")
    if not np.isfinite(x).all():
        return Verdict("x is not finite")

    y, u = model.split(x)
    with np.errstate(over="ignore", invalid="ignore"):  # a wild answer is a verdict, not a warning
        objective = model.weight * model.objective(x)
        infeasibility = model.infeasibility(model.residual(y, u), u)
    error = math.nan if optimum is None else abs(objective - optimum) / abs(optimum)
    if not infeasibility <= RESIDUAL_TOLERANCE:
        return Verdict("the PDE is not satisfied", objective, error, infeasibility)

    f_y, f_u = model.split(model.gradient(x))
    try:
        adjoint = EllipticSolver().solve(model.state_jacobian(y, u), -f_y, 1e-12)
    except ArithmeticError as failure:
        return Verdict(f"no adjoint at this x: {failure}", objective, error, infeasibility)
    optimality = model.optimality(f_u + model.control_adjoint(y, u, adjoint))

    fault = None
    if not optimality <= RESIDUAL_TOLERANCE:
        fault = "the reduced gradient is not zero"
    elif error > OBJECTIVE_TOLERANCE:
        fault = "the objective is not the known optimum"
    return Verdict(fault, objective, error, infeasibility, optimality)
