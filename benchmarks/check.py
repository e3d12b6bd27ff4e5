"""The independent check of an answer. It sees the returned x and nothing else of the solver."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from benchmarks.arrays import Vector
from benchmarks.models import Model
from benchmarks.multigrid import EXACT, EllipticSolver

# Solvers aim at 1e-8, each in its own norm; the margin keeps the choice of norm from failing one.
RESIDUAL_TOLERANCE = 1e-6
OBJECTIVE_TOLERANCE = 1e-6
CLOSEST_STATES = 32  # those that may have a multiplier; each costs an adjoint solve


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
    if model.bounds and not np.allclose(x, np.clip(x, *model.bounds), RESIDUAL_TOLERANCE, 1e-7):
        return Verdict("x is outside its bounds", objective, error, infeasibility)

    f_y, f_u = model.split(model.gradient(x))
    try:
        adjoint = model.adjoint(y, u, f_y)
        gradient, gap = _with_state_limit(model, y, u, f_u + model.control_adjoint(y, u, adjoint))
    except ArithmeticError as failure:
        return Verdict(f"no adjoint at this x: {failure}", objective, error, infeasibility)
    optimality = max(model.optimality(model.projected(u, gradient)), gap)

    fault = None
    if not optimality <= RESIDUAL_TOLERANCE:
        fault = "the reduced gradient is not zero"
    elif error > OBJECTIVE_TOLERANCE:
        fault = "the objective is not the known optimum"
    return Verdict(fault, objective, error, infeasibility, optimality)


def _with_state_limit(model: Model, y: Vector, u: Vector, gradient: Vector) -> tuple[Vector, float]:
    """The reduced gradient under the best multipliers of y ≤ limit, and their gap relative to f."""
    if model.bounds is None or np.isinf(distance := model.split(model.bounds[1])[0] - y).all():
        return gradient, 0.0
    closest, solver = np.argsort(distance)[:CLOSEST_STATES], EllipticSolver()
    c_y, units = model.state_jacobian(y, u), (np.eye(1, y.size, index)[0] for index in closest)
    normals = np.array([model.control_adjoint(y, u, solver.solve(c_y, -e, EXACT)) for e in units]).T
    gaps = np.maximum(distance[closest], 0) / model.objective(np.concatenate([y, u]))
    scale = float(np.linalg.norm(model.target))
    multipliers = nnls(np.vstack([normals / scale, gaps]), np.append(-gradient / scale, 0))[0]
    return gradient + normals @ multipliers, float(gaps @ multipliers)
