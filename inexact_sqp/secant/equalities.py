"""The subproblem of a problem with equalities alone, by a Krylov solver on products."""

import numpy as np

from ..algebra import Vector
from ..evaluation import Point, Values
from ..primal_dual import PrimalDualSystem, Solvers, hidden_negative_curvature, smooth_slope
from .direction import Direction

_MOST_SHIFTS = 20  # of B in one step [cap]
_GROWTH = 4  # the least growth of the shift [tuned]
_FULL, _ROUGH = (1e-13, 1e-13), (1e-4, 1e-3, 1e-3)  # reductions by a solve and refinements [tuned]
_ERROR = 0.01  # the share of the model's decrease, or of c, that the residual may take [tuned]
LEFT = 0.1  # the share of ‖c‖ that a consistent linearization may leave [tuned]
_NOISE = 1e-9  # the relative error of A d [rounding]
_TANGENTIAL = 0.1  # ‖A d‖ over ‖A‖‖d‖, below which d's curvature must be positive [tuned]


class KrylovSubproblem:
    def __init__(
        self, point: Point, solvers: Solvers, limit: int | None, is_definite: bool
    ) -> None:
        self._point, self._solvers, self._is_definite = point, solvers, is_definite
        self._limit = limit or point.total_size
        self._weight = 1.0
        if point.total_m and point.hessian_norm:
            slope = smooth_slope(point, point.multipliers) if point.has_preconditioner else 0.0
            slope = slope or point.jacobian_norm or 1.0
            self._weight = point.hessian_norm / slope
        self._tolerances = _FULL if point.is_cheap_to_solve else _ROUGH
        self._shift = 0.0

    def exact(self) -> Direction | None:
        direction = self._convexified(self._point.c, 0.0)
        point = self._point
        left = point.space.norm(direction.violation)
        noise = point.c_noise + _NOISE * point.jacobian_norm * point.space.norm(direction.d)
        return direction if left <= LEFT * point.infeasibility + noise else None

    def least_squares(self, zeta: float) -> Direction | None:
        """c + A d = λ₊ / 2ζ (5.14), with the unknown λ₊ − λ."""
        gamma = 1 / (2 * zeta)
        return self._convexified(self._point.c - gamma * self._point.multipliers, gamma)

    def restoring(self, direction: Direction, trial: Values) -> Vector | None:
        point = self._point
        error = trial.c - direction.violation  # REQP and its kin do not aim at c = 0
        if not point.space.norm(error):
            return None
        system = self._system(0.0) if point.has_preconditioner else _LeastNorm(point)
        right = np.concatenate([np.zeros(point.n), -system.weight * error])
        solution = np.zeros(system.size)
        self._iterate(system, solution, right, self._tolerances[-1])
        return solution[: point.n]

    def tangential(self, direction: Direction) -> Vector | None:
        return self._convexified(np.zeros(self._point.m), 0.0).d

    def _system(self, gamma: float) -> PrimalDualSystem:
        point = self._point
        return PrimalDualSystem(point, point.evaluator.metric, self._weight, self._shift, gamma)

    def _convexified(self, c: Vector, gamma: float) -> Direction:
        """B needs curvature only on the null space of A (Tapia's Proposition 3.1)."""
        point = self._point
        for _ in range(_MOST_SHIFTS):
            direction, lacking = self._solve(c, gamma)
            if self._is_definite:
                break
            length = point.space.norm(direction.d)
            image = point.space.norm(direction.violation - point.c)
            if direction.curvature < 0 and image <= _TANGENTIAL * point.jacobian_norm * length:
                lacking = max(lacking, -direction.curvature / length**2)
            if not lacking:
                break
            self._shift = max(_GROWTH * self._shift, 2 * lacking / point.evaluator.metric_norm)
        return direction

    def _solve(self, c: Vector, gamma: float) -> tuple[Direction, float]:
        """The direction, and the size of a negative eigenvalue that the solver saw."""
        point, space, n = self._point, self._point.space, self._point.n
        system, hidden = self._system(gamma), 0.0
        right = np.concatenate([-point.lagrangian_gradient, -self._weight * c])
        solution, residual = np.zeros(system.size), right.copy()
        for tolerance in self._tolerances:  # each further solve refines the last
            is_finished, seen = self._iterate(system, solution, residual, tolerance)
            hidden = hidden or seen
            system.multiply(solution, residual)
            np.subtract(right, residual, out=residual)
            d = solution[:n]
            curvature = space.dot(d, point.hessian.matvec(d))
            # What the residual may take from the decrease (2.13), against what there is.
            primal = space.norm(residual[n:]) / self._weight
            is_accurate = abs(space.dot(d, residual[:n])) <= _ERROR * abs(curvature) and (
                primal <= _ERROR * space.norm(c) + point.c_noise
                or primal * space.norm(point.multipliers) <= _ERROR * abs(curvature)
            )
            if is_accurate or not is_finished:
                break
        image = point.jacobian.matvec(d)
        if self._shift:
            metric = point.evaluator.metric
            curvature += self._shift * space.dot(d, metric.matvec(d) if metric else d)
        direction = Direction(
            d=d,
            multipliers=point.multipliers + self._weight * solution[n:],
            bound_multipliers=None,
            violation=point.c + image,
            slope=space.dot(point.lagrangian_gradient, d) - space.dot(point.multipliers, image),
            curvature=curvature,
            shift=self._shift,
            is_held_back=space.norm(residual) > space.norm(right) / 2,
        )
        return direction, hidden

    def _iterate(
        self, system: PrimalDualSystem, solution: Vector, residual: Vector, tolerance: float
    ) -> tuple[bool, float]:
        """Whether the solver got as far as it can, and the negative curvature that it saw."""
        # Rounding makes redundant rows inconsistent, and λ runs off in an attempt to meet them.
        noise = system.weight * self._point.c_noise / (self._point.space.norm(residual) or 1.0)
        tolerance = max(tolerance, min(noise, _ERROR))
        solver, ending = self._solvers.solve(system, solution, residual, self._limit, tolerance)
        hidden = 0.0 if self._is_definite else hidden_negative_curvature(solver, self._point)
        return ending is not None, hidden


class _LeastNorm(PrimalDualSystem):
    """The identity in B's place."""

    def __init__(self, point: Point) -> None:
        super().__init__(point, None, 1 / (point.jacobian_norm or 1.0), 0.0)

    def _shifted_hessian(self, d: Vector, out: Vector, factor: float = 1.0) -> None:
        self._space.scale(factor, d, out)
