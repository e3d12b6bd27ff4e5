"""The peer under bounds: SciPy's L-BFGS-B on adjoint gradients, in the L² inner product.

L-BFGS-B takes no constraint but bounds, so the method of multipliers holds the volume. The method
ends as soon as it meets the check's tolerance.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.arrays import Vector
from benchmarks.field.answer import Answer
from benchmarks.field.model import Model
from benchmarks.field.reduced import MARGIN, ReducedSpace

PENALTY = 100.0  # for an objective that is 1 at the start; with 10 the multiplier can cycle
MOST_ROUNDS, STEPS_A_ROUND = 50, 100


def lbfgs(model: Model) -> Answer:
    """Its outer count is of L-BFGS-B's iterations, and its inner count of state solves."""
    functions, volume, space = model.functions, model.volume, ReducedSpace(model)
    assert volume
    assert functions.control_bounds
    y, u = model.split(model.x0)
    root, scale = np.sqrt(volume.weights), abs(functions.objective(y, u))
    multiplier, error, outer, inner = 0.0, np.inf, 0, 0

    def price(u: Vector) -> float:
        return max(0.0, multiplier + PENALTY * (float(volume.weights @ u) - volume.limit))

    def lagrangian(scaled: Vector) -> tuple[float, Vector]:
        nonlocal y, u, error
        u = scaled / root
        y = space.state(y, u)
        point = space.linearize(y, u)
        error = point.stationarity
        value = functions.objective(y, u) / scale + price(u) ** 2 / (2 * PENALTY)
        return value, (point.gradient / scale + price(u) * volume.weights) / root

    def stop_if_solved(_: Vector) -> None:
        if error <= MARGIN * model.tolerance:
            raise StopIteration

    for _ in range(MOST_ROUNDS):
        result = minimize(
            lagrangian,
            root * u,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*(root * bound for bound in functions.control_bounds)),
            callback=stop_if_solved,
            options={"maxiter": STEPS_A_ROUND, "ftol": 0, "gtol": 0},
        )
        outer, inner = outer + result.nit, inner + result.nfev
        if error <= MARGIN * model.tolerance:
            return Answer(np.append(y, u), outer, inner)
        multiplier = price(u)
    return Answer(np.append(y, u), outer, inner, "iteration limit")
