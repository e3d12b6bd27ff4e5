"""The subproblem with inequalities, bounds or a trust region: dense, for a QP solver."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..algebra import Vector
from ..evaluation import Point, Values
from ..hessians import active_rows
from .convexity import convexified, definite_shift, with_true_curvature
from .direction import Direction
from .qp import solve_qp

_LARGEST = 3000  # n + m [cap]
_SLACK_CURVATURE = 1e-3  # of elastic variables: DAQP needs some, and exactness survives it [tuned]


def check_size(size: int) -> None:
    if size > _LARGEST:
        raise ValueError(
            "problem: with inequalities, bounds, a trust region or this direction, VariableMetric "
            f"is dense: expected at most {_LARGEST:,} variables and constraints, "
            f"got {size:,}. InexactNewton has no such limit"
        )


class DenseSubproblem:
    def __init__(self, point: Point, hessian: Vector, radius: float, is_measured: bool) -> None:
        """`is_measured` takes the curvature along the active constraints from `point.hessian`."""
        self._point, evaluator = point, point.evaluator
        n, m = point.n, point.m
        self._a = np.array([point.jacobian.rmatvec(unit) for unit in np.eye(m)]).reshape(m, n)
        self._g = point.lagrangian_gradient - point.multipliers @ self._a
        if point.bound_multipliers is not None:
            self._g -= point.bound_multipliers
        rows, bounds = evaluator.constraint_bounds, evaluator.bounds
        self._lower = (rows.lower if rows else 0.0) - point.raw_c  # on A d
        self._upper = (rows.upper if rows else 0.0) - point.raw_c
        self._below = bounds.lower - point.x if bounds else np.full(n, -np.inf)  # on d
        self._above = bounds.upper - point.x if bounds else np.full(n, np.inf)
        self._box = np.maximum(self._below, -radius), np.minimum(self._above, radius)  # (5.19)
        self._b = with_true_curvature(hessian, point, self._a) if is_measured else hessian
        self._convex, self._shift = convexified(self._b, self._a[self._lower == self._upper])
        if self._shift:
            self._b = self._b + self._shift * np.eye(n)

    def exact(self) -> Direction | None:
        return self._constrained(self._lower, self._upper)

    def relaxed(self, share: float, is_band: bool) -> Direction | None:
        """Under (5.5), or with `is_band` (5.6), where the share ξ of each violation is to go."""
        if is_band:
            self._make_definite()
            self._convex = self._b  # C AᵀA would change the step, now that A d is not fixed
        below, above = ((1 - share) * side for side in self._allowances(is_band))
        return self._constrained(self._lower + below, self._upper + above)

    def largest_share(self, is_band: bool) -> float:
        """ξ̃: a linear program in (d, 1 − ξ)."""
        below, above = (side[:, np.newaxis] for side in self._allowances(is_band))
        return 1 - min(self._least(np.ones(1), above, below), 1.0)

    def linf(self, zeta: float) -> tuple[Direction, float] | None:
        """With the penalty ζ R(d) of (5.9), and R(d): the largest share of a violation left."""
        self._make_definite()
        n, m = self._point.n, self._point.m
        sides = np.concatenate(self._allowances(is_band=True))  # each row once for each bound
        solution = solve_qp(
            block_diag(self._b, _SLACK_CURVATURE * zeta),
            np.append(self._g, zeta),
            np.column_stack([np.vstack([self._a, self._a]), -sides]),
            np.concatenate([self._box[0], [0.0], self._lower, np.full(m, -np.inf)]),
            np.concatenate([self._box[1], [1.0], np.full(m, np.inf), self._upper]),
        )
        if solution is None:
            return None
        z, _, of_lower, of_upper = np.split(solution[1], [n, n + 1, n + 1 + m])
        return self._direction(solution[0], np.append(z, of_lower + of_upper)), solution[0][n]

    def least_violation(self, weights: Vector) -> float:
        """The least Σ weights · |violation| that any step reaches."""
        eye = np.eye(self._point.m)
        return self._least(weights, eye, -eye)

    def l1(self, weights: Vector) -> Direction | None:
        """With the penalty Σ weights · |violation| (5.1)."""
        point, eye = self._point, np.eye(self._point.m)
        # Violations as large as this raise the slope of the penalty by _SLACK_CURVATURE.
        size = np.abs(point.c) + np.abs(self._a) @ np.maximum(np.abs(point.x), 1.0)
        curvature = _SLACK_CURVATURE * weights / np.where(size > 0, size, 1.0)
        slacks = np.hstack([eye, -eye])
        return self._elastic(slacks, np.tile(weights, 2), np.tile(curvature, 2), 0.0)

    def least_squares(self, zeta: float) -> Direction | None:
        m = self._point.m
        return self._elastic(np.eye(m), np.zeros(m), np.full(m, 2 * zeta), -np.inf)

    def restoring(self, direction: Direction, trial: Values) -> Vector | None:
        """Variables at an active bound stay there."""
        point = self._point
        active = active_rows(point, direction.multipliers) > 0
        free = np.ones(point.n, dtype=bool)
        if direction.bound_multipliers is not None:
            free = direction.bound_multipliers == 0
        residual = (trial.raw_c - point.raw_c - self._a @ direction.d)[active]
        if not (residual.any() and free.any()):
            return None
        correction = np.zeros(point.n)
        correction[free] = np.linalg.lstsq(self._a[np.ix_(active, free)], -residual)[0]
        return correction

    def tangential(self, direction: Direction) -> Vector | None:
        """Rows that are inactive in the direction's subproblem stay inequalities."""
        active = active_rows(self._point, direction.multipliers) > 0
        found = self._constrained(*(np.where(active, 0.0, s) for s in (self._lower, self._upper)))
        return found.d if found else None

    def _constrained(self, lower: Vector, upper: Vector) -> Direction | None:
        sides = np.concatenate([self._box[0], lower]), np.concatenate([self._box[1], upper])
        solution = solve_qp(self._convex, self._g, self._a, *sides)
        if solution is None:
            return None
        direction = self._direction(*solution)
        is_equality = self._lower == self._upper
        if self._convex is self._b or not is_equality.any():
            return direction
        excess = (self._convex - self._b) @ direction.d  # C AₑᵀAₑ d, which λ must take back
        multipliers = direction.multipliers.copy()
        multipliers[is_equality] += np.linalg.lstsq(self._a[is_equality].T, excess)[0]
        return replace(direction, multipliers=multipliers)

    def _allowances(self, is_band: bool) -> tuple[Vector, Vector]:
        """What the bounds on A d move by, below and above, if all of each violation may stay."""
        c, is_equality = self._point.c, self._lower == self._upper
        below, above = (-np.abs(c), np.abs(c)) if is_band else (c, c)
        return below * (is_equality | (c < 0)), above * (is_equality | (c > 0))

    def _make_definite(self) -> None:
        """An equality that may stay violated lends B no curvature."""
        if shift := definite_shift(self._b):
            self._b = self._convex = self._b + shift * np.eye(len(self._b))
            self._shift += shift

    def _elastic(
        self, slacks: Vector, cost: Vector, curvature: Vector, least: float
    ) -> Direction | None:
        """With A d + slacks · t in A d's place, for t ≥ least at a price."""
        self._make_definite()
        solution = solve_qp(
            block_diag(self._b, np.diag(curvature)),
            np.concatenate([self._g, cost]),
            np.hstack([self._a, slacks]),
            np.concatenate([self._box[0], np.full(cost.size, least), self._lower]),
            np.concatenate([self._box[1], np.full(cost.size, np.inf), self._upper]),
        )
        return self._direction(*solution) if solution else None

    def _least(self, cost: Vector, above: Vector, below: Vector) -> float:
        """The least costᵀt with t ≥ 0 and lower + below · t ≤ A d ≤ upper + above · t."""
        from scipy.optimize import linprog  # slow to import, and seldom needed

        lengths = np.abs(self._a).max(axis=1, keepdims=True)
        lengths = np.tile(np.where(lengths > 0, lengths, 1.0), (2, 1))
        rows = np.block([[self._a, -above], [-self._a, below]]) / lengths
        # HiGHS's tolerances are absolute, so it gets rows, columns and violations of size one.
        n, scale = self._point.n, np.abs(np.tile(self._point.c, 2) / lengths.ravel()).max() or 1.0
        sides = np.concatenate([self._upper, -self._lower]) / lengths.ravel() / scale
        sizes = np.abs(rows[:, n:]).max(axis=0)
        rows[:, n:] /= (sizes := np.where(sizes > 0, sizes, 1.0))
        bounds = [
            *zip(*(side / scale for side in self._box), strict=True),
            *[(0, None)] * cost.size,
        ]
        is_finite, unit = np.isfinite(sides), (cost / sizes).max()
        cost = np.append(np.zeros(n), cost / sizes / unit)
        answer = linprog(cost, rows[is_finite], sides[is_finite], bounds=bounds)
        return float(answer.fun * scale * unit) if answer.success else np.inf

    def _direction(self, solution: Vector, multipliers: Vector) -> Direction:
        n, m = self._point.n, self._point.m
        d, z = np.clip(solution[:n], *self._box), multipliers[:n]
        is_boxed = (z > 0) & (self._box[1] < self._above) | (z < 0) & (self._box[0] > self._below)
        image = self._a @ d
        return Direction(
            d=d,
            multipliers=multipliers[multipliers.size - m :].copy(),
            bound_multipliers=np.where(is_boxed, 0.0, z) if self._point.evaluator.bounds else None,
            violation=image - np.clip(image, self._lower, self._upper),
            slope=float(self._g @ d),
            curvature=float(d @ self._b @ d),
            shift=self._shift,
            is_held_back=bool(is_boxed.any()),
        )
