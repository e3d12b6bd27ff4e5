"""The test for a saddle point where there is a state equation, whose solves give a projection.

A step of it costs an accurate state solve and an adjoint solve, so it needs a reason for doubt.
As in `running/saddles.py`, a feasible point with a lower f has to confirm the direction.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..algebra import ROUNDING, Box, Vector
from ..evaluation import Point, Values
from ..result import Record
from .lanczos import Lanczos, new_storage, projected

_STILL = 1e-3  # a change of the control or of f, over its size, that counts as none [tuned]
_MOST_STEPS = 100  # of Lanczos's method [cap]
_MISSED = 0.01  # the share of an eigenvector's usual weight in a probe that may go unseen [tuned]
_HELD = 1e12  # the most stiffness of a bound, and softness of a row, in units of W and A [rounding]
_FIRST, _GROWTH = 0.1, 4  # the first move over x's size, and the factor between moves [tuned]
_MOST_CUTS, _MOST_RISES, _MOST_CORRECTIONS = 4, 20, 30  # of a move [cap]
_CLEAR = 1e3  # the fall that a first move promises at least, over one that is no evidence [tuned]
_REAL = 0.1  # the share of the promised fall that a real one keeps [tuned]
_KEPT = 0.01  # the share of its distance to a bound that an entry keeps [as in Ipopt]
_CORRECTED = 1e-6  # the share of its first violation that a moved point may keep [tuned]


def is_in_doubt(point: Point, history: Sequence[Record], x0: Vector | None, states: int) -> bool:
    """Whether the later steps were shifted or left a saddle, or the control has achieved nothing.

    Where its effect is of second order, unshifted steps leave it as it was or take it to zero.
    """
    if any(step.shift or step.test == "curve" for step in history[len(history) // 2 :]):
        return True
    u, norm = point.x[states:], point.space.max_norm
    if x0 is None:  # from a solution, as on a coarser mesh, little is to change
        return norm(u) <= _STILL
    if abs(point.f - history[0].fun) <= _STILL * abs(point.f):
        return True
    first = x0[states:]
    return min(norm(u - first), norm(u)) <= _STILL * max(norm(first), 1.0)


def point_below_saddle(point: Point, states: int, target: float) -> Values | None:
    """One with ‖c‖ near the target. The point's preconditioner must be the projection."""
    if not point.hessian_norm:
        return None
    surface, space = _Surface(point, target), point.space
    direction = surface.negative_curvature(states)
    if direction is None:
        return None
    direction /= space.max_norm(direction / np.maximum(np.abs(point.x), 1.0))
    if not (curvature := space.dot(direction, surface.hessian(direction))) < 0:
        return None
    return surface.descend(direction, curvature) or surface.descend(-direction, curvature)


class _Surface:
    """The feasible points around a solution.

    Bounds and inequalities add multiplier/distance to W, as in the barrier. ‖W‖ cannot tell which
    are active, for it may be the state's and far from the reduced Hessian's.
    """

    def __init__(self, point: Point, target: float) -> None:
        self._point, self._target, evaluator = point, target, point.evaluator
        self._on_x, self._on_rows, diagonal = np.zeros(point.n), np.zeros(point.m), None
        if evaluator.has_inequalities:
            softness = np.zeros(point.m)
            if (box := evaluator.bounds) and (z := point.bound_multipliers) is not None:
                self._on_x = _stiffness(box, point.x, z, _HELD * point.hessian_norm)
            if sides := evaluator.constraint_bounds:
                usual = point.hessian_norm / point.jacobian_norm**2
                stiffness = _stiffness(sides, point.raw_c, point.multipliers, _HELD * usual)
                self._on_rows = stiffness * ~sides.is_fixed
                softness = ~sides.is_fixed / np.maximum(stiffness, usual / _HELD**2)
            diagonal = np.append(self._on_x, -softness)
        projection = point.preconditioner(0.0, diagonal)
        assert projection
        self._projection = projection

    def hessian(self, v: Vector) -> Vector:
        point = self._point
        image = point.hessian.matvec(v) + self._on_x * v
        if point.evaluator.constraint_bounds:
            image += point.jacobian.rmatvec(self._on_rows * point.jacobian.matvec(v))
        return image

    def negative_curvature(self, states: int) -> Vector | None:
        """While T is definite, the residual keeps all that a probe has of negative eigenvectors."""
        point = self._point
        probe, storage = point.space.probe(point.n), new_storage(point, _MOST_STEPS)
        probe[:states] = 0
        lanczos, value = Lanczos(point, self._projection, probe, storage, self.hessian), 0.0
        least = _MISSED * lanczos.first_residual / math.sqrt(point.total_n)
        while not lanczos.has_ended:
            lanczos.advance()
            if not math.isfinite(residual := lanczos.solution(math.inf).residual):
                return None
            value, ritz = lanczos.lowest()
            if ritz.residual < -value or (value >= 0 and residual <= least):
                break
        if not value < 0:
            return None
        lanczos.add_step(ritz, direction := np.zeros(point.n))
        return direction

    def descend(self, direction: Vector, curvature: float) -> Values | None:
        """As far as f falls, since Newton's steps would return from nearby."""
        point = self._point
        noise = ROUNDING * abs(point.f) + point.space.norm(point.multipliers) * point.c_noise
        noise += point.complementarity  # which entries gain by coming nearer to their bounds
        first = max(_FIRST, math.sqrt(2 * _CLEAR * noise / -curvature))
        for cuts in range(_MOST_CUTS):
            length = first / _GROWTH**cuts
            best, fall = self._at(length * direction)
            if fall > noise - _REAL * curvature * length**2 / 2:
                break
        else:
            return None
        for rises in range(1, 1 if cuts else _MOST_RISES):
            values, further = self._at(length * _GROWTH**rises * direction)
            if not further > fall + noise:
                break
            best, fall = values, further
        return best

    def _at(self, step: Vector) -> tuple[Values, float]:
        """Corrected by the projection until c is as it was. Also f's fall, or NaN if that fails."""
        point, space = self._point, self._point.space
        x, last, goal = point.x + step, math.inf, 0.0
        for _ in range(_MOST_CORRECTIONS):
            point.evaluator.poll()
            values = point.evaluator.values(x := self._inside(x))
            if not values.is_finite:
                break
            change, fall = values.raw_c - point.raw_c, point.f - values.f
            price = abs(space.dot(point.multipliers, change))
            left = values.infeasibility - point.infeasibility
            goal = goal or max(self._target, _CORRECTED * left)
            if left <= goal and price <= _REAL * abs(fall):
                return values, fall
            if left > goal and not left < last:
                break
            x = x - projected(point, self._projection, np.zeros(point.n), change)[: point.n]
            last = left
        return values, math.nan

    def _inside(self, x: Vector) -> Vector:
        if not (box := self._point.evaluator.bounds):
            return x
        kept = _KEPT * self._point.x
        inside = np.clip(x, kept + (1 - _KEPT) * box.lower, kept + (1 - _KEPT) * box.upper)
        return box.clip(inside)  # against rounding


def _stiffness(box: Box, v: Vector, multipliers: Vector, most: float) -> Vector:
    force, distance = np.abs(multipliers), np.minimum(v - box.lower, box.upper - v)
    is_loose = (force < most * distance) & ~box.is_fixed
    return np.asarray(np.divide(force, distance, out=np.full(v.size, most), where=is_loose))
