"""The primal-dual system (2.2), balanced so that neither block of its residual outweighs the other.

With the weight ω, the shift μ and the metric M, the Krylov solvers see

    [ W + μM   ωAᵀ ] [ d   ]       [ ∇L ]
    [ ωA       0   ] [ δ/ω ]  =  − [ ωc ]        with the residual −(ρ, ωr).

A dual regularization γ puts −ω²γI in place of the zero block. A trial then has the slope and the
curvature of the augmented Lagrangian.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..algebra import Operator, Pair, Vector, gain, new_vector
from ..evaluation import Point
from ..krylov import KrylovSolver
from ..result import Status, Stop

_CANCELLED = 1e-12  # the share of its terms below which a sum is taken from products [rounding]
_OUT_OF_RANGE = "The sizes of f and c differ by more than floating point can hold. Rescale them."


@dataclass(frozen=True)
class Trial:
    """The scalars of a trial step, by which tests judge it."""

    slope: float  # gᵀd
    curvature: float  # dᵀW d, the shift included
    square: float  # ‖d‖²
    metric_square: float  # dᵀM d
    image: float  # ‖A d‖
    dual_residual: float  # ‖ρ‖
    primal_residual: float  # ‖r‖


class PrimalDualSystem:
    def __init__(
        self, point: Point, metric: Operator | None, weight: float, shift: float, gamma: float = 0.0
    ) -> None:
        if weight in (0, math.inf):
            raise Stop(Status.STALLED, _OUT_OF_RANGE)
        self.point, self.weight, self.shift = point, weight, shift
        self._gamma, self._corner = gamma, -weight * gamma * weight
        self.size = point.n + point.m
        self._metric, self._space, self._n = metric, point.space, point.n
        corner = np.repeat([0.0, -gamma], [point.n, point.m]) if gamma else None
        self.preconditioner = point.preconditioner(shift, corner)
        # Whether W + μM is positive definite on the null space of A, if an inertia tells.
        self.is_convex = point.evaluator.automatic and point.evaluator.automatic.is_convex

    def multiply(self, v: Vector, out: Vector) -> None:
        n, jacobian = self._n, self.point.jacobian
        self._shifted_hessian(v[:n], out[:n])
        if self.point.total_m:
            jacobian.apply_transposed(v[n:], out[:n], self.weight, add=True)
            jacobian.apply(v[:n], out[n:], self.weight)
        if self._corner:
            self._space.axpy(self._corner, v[n:], out[n:])

    def precondition(self, v: Vector, out: Vector) -> None:
        n, space = self._n, self._space
        if self.preconditioner is None:
            space.scale(1.0, v, out)
            return
        space.scale(1.0, v[:n], out[:n])
        space.scale(1 / self.weight, v[n:], out[n:])
        self.preconditioner.apply(out, out)
        space.scale(1 / self.weight, out[n:], out[n:])

    def right_hand_side(self) -> Vector:
        b = new_vector(self.size)
        self._space.scale(-1.0, self.point.lagrangian_gradient, b[: self._n])
        self._space.scale(-self.weight, self.point.c, b[self._n :])
        return b

    def measure(self, solver: KrylovSolver) -> Trial:
        """The scalars of the solver's iterate, from its residual rather than from products."""
        solver.synchronize()
        solution, residual = solver.solution, solver.residual
        point, space, n = self.point, self._space, self._n
        d = solution[:n]
        image = np.divide(residual[n:], -self.weight, out=new_vector(point.m))
        space.axpy(-1.0, point.c, image)  # A d = r − c + γδ
        if self._corner:
            space.axpy(-self._corner / self.weight, solution[n:], image)
        terms = (d, residual[:n]), (solution[n:], image), (solution[n:], solution[n:])
        trial, (slope, along_residual, along_image, dual_square) = self._trial(
            d, image, residual, terms
        )
        curvature = -along_residual - slope - self.weight * along_image  # (3.11), times d
        cancelled = self.weight * math.sqrt(dual_square) * point.infeasibility
        if abs(curvature) < _CANCELLED * cancelled:  # d is next to nothing, and so are these sums
            product = np.empty(n)
            self._shifted_hessian(d, product)
            image = point.jacobian.matvec(d)
            trial, (_, curvature) = self._trial(d, image, residual, [(d, product)])
        return replace(trial, curvature=curvature + trial.curvature)

    def confirm(self, solution: Vector, residual: Vector) -> Trial:
        """Like `measure`, but from one real product, which also renews `residual`."""
        point, space, n = self.point, self._space, self._n
        d, dual, primal = solution[:n], residual[:n], residual[n:]
        self._shifted_hessian(d, dual, -1.0)
        curvature = -space.dot(d, dual)
        point.jacobian.apply_transposed(solution[n:], dual, -self.weight, add=True)
        space.axpy(-1.0, point.lagrangian_gradient, dual)
        point.jacobian.apply(d, primal, -self.weight)
        image = np.divide(primal, -self.weight, out=new_vector(point.m))
        space.axpy(-self.weight, point.c, primal)
        if self._corner:
            space.axpy(-self._corner, solution[n:], primal)
        trial, _ = self._trial(d, image, residual, [])
        return replace(trial, curvature=curvature + trial.curvature)

    def _trial(
        self, d: Vector, image: Vector, residual: Vector, more: Sequence[Pair]
    ) -> tuple[Trial, list[float]]:
        """In one reduction: the trial without dᵀW d, and ∇Lᵀd with `more` inner products."""
        point, n, gamma = self.point, self._n, self._gamma
        pairs = [(d, d), (point.c if gamma else point.multipliers, image)]
        pairs += [(point.lagrangian_gradient, d), *more]
        if self._metric:
            pairs.append((d, self._metric.matvec(d)))
        square, along_image, *products, image_norm, dual, primal = self._space.batch(
            pairs, norms=[image, residual[:n], residual[n:]]
        )
        metric_square = products.pop() if self._metric else square
        if metric_square < 0:
            raise ValueError(f"metric: expected positive definite, got dᵀM d = {metric_square:g}")
        trial = Trial(
            slope=products[0] + (along_image / gamma if gamma else -along_image),
            curvature=image_norm * image_norm / gamma if gamma else 0.0,
            square=square,
            metric_square=metric_square,
            image=image_norm,
            dual_residual=dual,
            primal_residual=primal / self.weight,
        )
        return trial, products

    def _shifted_hessian(self, d: Vector, out: Vector, factor: float = 1.0) -> None:
        self.point.hessian.apply(d, out, factor)
        if self.shift and self._metric:
            self._metric.apply(d, out, factor * self.shift, add=True)
        elif self.shift:
            self._space.axpy(factor * self.shift, d, out)


def smooth_slope(point: Point, multipliers: Vector) -> float:
    """A's gain on the multipliers, or 0. Unlike ‖A‖, it does not grow with a PDE's mesh."""
    if multipliers is point.multipliers:
        slope = point.multiplier_gain
    else:
        slope = gain(point.jacobian.rmatvec, multipliers, point.space)
    return slope if slope < math.inf else 0.0
