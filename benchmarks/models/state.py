"""The state equation of a reference model, solved by Newton-CG."""

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.models.base import Model
from benchmarks.multigrid import EllipticSolver

MAX_STEPS = 50
FORCING = 1e-2  # far from the solution, a more accurate Newton step is wasted


def solve_state(
    model: Model, u: Vector, y: Vector, tolerance: float, solver: EllipticSolver
) -> tuple[Vector, int]:
    """Solve c(y, u) = 0 from the guess `y` to a relative residual; also count the Newton steps."""
    residual = model.residual(y, u)
    error = model.infeasibility(residual, u)
    for steps in range(MAX_STEPS):
        if error <= tolerance:
            return y, steps
        reduction = 0.5 * tolerance / error
        if not model.linear_in_state:
            reduction = max(reduction, min(FORCING, error))
        step = solver.solve(model.state_jacobian(y, u), residual, reduction)
        for length in 0.5 ** np.arange(20):
            trial = y - length * step
            residual = model.residual(trial, u)
            if model.infeasibility(residual, u) < error:
                break
        else:
            break
        y, error = trial, model.infeasibility(residual, u)
    raise ArithmeticError(f"the state solve stalled at a relative residual {error:.1e}")
