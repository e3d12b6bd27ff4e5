"""The peer without bounds: inexact Newton-CG in the reduced space, as in hIPPYlib's tutorials.

CG is preconditioned by the regularization R and stops at negative curvature, and an Armijo search
follows. CG keeps its residuals orthogonal, as the library's GMRES does: rounding would otherwise
multiply its iterations on inverse problems. The method ends once it meets the check's tolerance.
"""

import math

import numpy as np
from numpy.linalg import norm

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.answer import Answer
from benchmarks.field.lu import LU
from benchmarks.field.model import Model
from benchmarks.field.reduced import MARGIN, Linearization, ReducedSpace

MOST_STEPS, MOST_CG_STEPS = 200, 5000
KEPT_RESIDUALS = 500
GAUSS_NEWTON_STEPS = 5  # the first ones of a coefficient problem
LARGEST_CHANGE = 5.0  # of a coefficient in one step, since it may be a logarithm
ARMIJO, SHORTEST_STEP, ROUNDING = 1e-4, 1e-8, 1e-12


def newton_cg(model: Model, iterates: bool = False) -> Answer:
    """If it `iterates`, the state solves are by multigrid and not by LU."""
    functions, space = model.functions, ReducedSpace(model, iterates)
    preconditioner, is_coefficient = LU(functions.regularization), model.kind == "coefficient"
    y, u = model.split(model.x0)
    y, inner, first = space.state(y, u), 0, 0.0
    for outer in range(MOST_STEPS):
        point = space.linearize(y, u)
        if point.stationarity <= MARGIN * model.tolerance:
            return Answer(np.append(y, u), outer, inner)
        first = first or float(norm(point.gradient))
        forcing = _forcing(model, float(norm(point.gradient)) / first)
        is_gauss_newton = is_coefficient and outer < GAUSS_NEWTON_STEPS
        hessian = functions.hessian(y, u, 0 * point.adjoint if is_gauss_newton else point.adjoint)
        du, count = _cg(model, point, hessian, preconditioner, forcing)
        inner += count

        dy = point.tangent(du) if model.kind == "nonlinear" else 0.0
        f, slope = functions.objective(y, u), point.gradient @ du
        length = min(1.0, LARGEST_CHANGE / abs(du).max()) if is_coefficient else 1.0
        while True:
            trial_u = u + length * du
            trial_y = space.state(y + length * dy, trial_u)
            decrease = f - functions.objective(trial_y, trial_u)
            if decrease >= -ARMIJO * length * slope - ROUNDING * abs(f):
                break
            if (length := length / 2) < SHORTEST_STEP:
                return Answer(np.append(y, u), outer, inner, "line search failed")
        y, u = trial_y, trial_u
    return Answer(np.append(y, u), MOST_STEPS, inner, "iteration limit")


def _forcing(model: Model, progress: float) -> float:
    """The reduction that CG must reach, once the gradient has fallen by `progress`."""
    if model.kind == "quadratic":
        return 0.0  # one solve is enough, and a restart would lose the Krylov space
    return min(0.5, math.sqrt(progress))


def _cg(
    model: Model, point: Linearization, hessian: Sparse, preconditioner: LU, forcing: float
) -> tuple[Vector, int]:
    """The step, and the number of products with the reduced Hessian."""
    cost, target = model.functions.regularization, MARGIN * model.tolerance
    step, residual = np.zeros_like(point.gradient), -point.gradient
    direction = preconditioner.solve(residual)
    first = size = residual @ direction
    earlier = _Residuals(step.size)
    earlier.add(residual, direction)
    for count in range(1, MOST_CG_STEPS + 1):
        product = point.reduced_product(hessian, direction)
        if (curvature := direction @ product) <= 0:
            return (step if count > 1 else direction), count
        step += size / curvature * direction
        residual = earlier.removed_from(residual - size / curvature * product)
        # The residual predicts the next gradient, and f_u + R step what the check divides it by.
        if norm(residual) <= target * norm(point.f_u + cost @ step):
            break
        preconditioned = preconditioner.solve(residual)
        size, before = residual @ preconditioned, size
        if size <= forcing**2 * first:
            break
        earlier.add(residual, preconditioned)
        direction = preconditioned + size / before * direction
    return step, count


class _Residuals:
    """CG's residuals so far, which are orthonormal in the inner product of R⁻¹."""

    def __init__(self, size: int) -> None:
        self._plain, self._preconditioned = np.empty((2, KEPT_RESIDUALS, size))
        self._count = 0

    def add(self, residual: Vector, preconditioned: Vector) -> None:
        if self._count < KEPT_RESIDUALS:
            length = math.sqrt(residual @ preconditioned)
            self._plain[self._count] = residual / length
            self._preconditioned[self._count] = preconditioned / length
            self._count += 1

    def removed_from(self, residual: Vector) -> Vector:
        overlaps = self._preconditioned[: self._count] @ residual
        return np.asarray(residual - overlaps @ self._plain[: self._count])
