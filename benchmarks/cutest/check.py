"""The check of an answer: from the returned x alone, in the problem's original units."""

import math

import numpy as np
from scipy.optimize import nnls

from benchmarks.arrays import Vector
from benchmarks.cutest.model import Model

FEASIBILITY, OPTIMALITY = 1e-6, 1e-5
NEAREST = 500  # inequalities that are tried first, since the fit's cost is cubic in their number


def residuals(problem: Model, x0: Vector, x: Vector) -> tuple[float, float]:
    """The violation and the KKT residual at x, over max(1, the violation or ‖∇f‖∞ at x0)."""
    if not np.isfinite(x).all():  # some problems cannot be evaluated there
        return math.inf, math.inf
    violation, gradient = _violation(problem, x0), largest(problem.gradient(x0))
    violation, gradient = (s if 1 < s < math.inf else 1.0 for s in (violation, gradient))
    return _violation(problem, x) / violation, _kkt_residual(problem, x) / gradient


def passes(violation: float, kkt_residual: float) -> bool:
    return violation <= FEASIBILITY and kkt_residual <= OPTIMALITY


def _distances(problem: Model, x: Vector) -> tuple[Vector, Vector]:
    """How far (c, x) lies above its lower bounds, and below its upper ones."""
    values = np.concatenate([problem.values(x)[1], x])
    return (
        values - np.concatenate([problem.c_lower, problem.lower]),
        np.concatenate([problem.c_upper, problem.upper]) - values,
    )


def _violation(problem: Model, x: Vector) -> float:
    return largest(np.minimum(np.minimum(*_distances(problem, x)), 0))


def _kkt_residual(problem: Model, x: Vector) -> float:
    """The largest entry of ∇L and of multiplier·distance, under the best multipliers."""
    gradient, normals = problem.gradient(x), np.vstack([problem.jacobian(x), np.eye(problem.n)])
    above, below = _distances(problem, x)
    if not all(np.isfinite(part).all() for part in (x, gradient, normals, *problem.values(x))):
        return math.inf
    is_equality = np.concatenate(
        [problem.c_lower == problem.c_upper, problem.lower == problem.upper]
    )
    has_lower, has_upper = np.isfinite(above) & ~is_equality, np.isfinite(below) & ~is_equality
    signed = np.vstack([-normals[has_lower], normals[has_upper]]).T
    distances = np.maximum(np.concatenate([above[has_lower], below[has_upper]]), 0)
    # The equalities' multipliers are free: project them out.
    free, both = normals[is_equality].T, np.column_stack([gradient, signed])
    for _ in range(2):  # the second pass removes the first one's rounding errors
        both -= free @ np.linalg.lstsq(free, both)[0]
    if not distances.size:
        return largest(both[:, 0])
    gradient, signed = both[:, 0], both[:, 1:]
    if distances.size > NEAREST:
        near = np.argsort(distances)[:NEAREST]
        if (residual := _fit(gradient, signed[:, near], distances[near])) <= OPTIMALITY:
            return residual
    return _fit(gradient, signed, distances)


def _fit(gradient: Vector, normals: Vector, distances: Vector) -> float:
    matrix = np.vstack([normals, np.diag(distances)])
    target = np.concatenate([-gradient, np.zeros(distances.size)])
    return largest(matrix @ nnls(matrix, target, maxiter=100 * distances.size)[0] - target)


def largest(v: Vector) -> float:
    size = float(np.max(abs(v), initial=0))
    return math.inf if math.isnan(size) else size
