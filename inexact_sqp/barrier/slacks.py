"""The slacks s of the inequality rows, which turn lower ≤ c(x) ≤ upper into c(x) − s = 0."""

import math

import numpy as np

from ..algebra import Box, Mask, Vector
from ..evaluation import Evaluator, Point, Values
from .bounds import FiniteBounds

_PROBES = 4  # random products that estimate the norms of A's rows [tuned]
_FOLLOWED = 0.5  # the share of its distance to a bound that a slack keeps when reset to c [tuned]


def entry_size(point: Point) -> float:
    """The root mean square of x, and at least 1."""
    return max(point.x_norm / math.sqrt(point.total_n), 1.0)


class Slacks:
    def __init__(self, evaluator: Evaluator) -> None:
        assert evaluator.m is not None
        n, self._space = evaluator.n, evaluator.space
        rows = evaluator.constraint_bounds or Box(np.zeros(evaluator.m), np.zeros(evaluator.m))
        self.rows = np.flatnonzero(~rows.is_fixed)
        self.count = self._space.total(self.rows.size)
        self._box = Box(rows.lower[self.rows], rows.upper[self.rows])
        self._bounds = FiniteBounds(self._box, self._space)
        on_x = evaluator.bounds or Box(np.full(n, -np.inf), np.full(n, np.inf))
        joint = Box(
            np.concatenate([on_x.lower, self._box.lower]),
            np.concatenate([on_x.upper, self._box.upper]),
        )
        self.bounds = FiniteBounds(joint, self._space)  # around v = [x; s]

    def residual(self, values: Values, s: Vector) -> Vector:
        """c(x) − s on the inequality rows, and the violation on the others."""
        if not self.count:
            return values.c
        residual = values.c.copy()
        residual[self.rows] = values.raw_c[self.rows] - s
        return residual

    def first(self, point: Point, is_warm: bool) -> Vector:
        """c(x), moved inside by a share of what a change of x by its own size would cause."""
        s, bounds = self._box.clip(point.raw_c[self.rows]), self._bounds
        size = entry_size(point) * self.units(point, point.raw_c[self.rows])
        bounds.keep_distance(s, bounds.margins(size[bounds.index], is_warm))
        return s

    def units(self, point: Point, s: Vector) -> Vector:
        """For each slack, its change for a unit change of x: about the norm of its row of A."""
        if not self.count:
            return np.empty(0)
        probes = self._space.probe(_PROBES * point.n).reshape(_PROBES, point.n)
        images = np.array([point.jacobian.matvec(probe)[self.rows] for probe in probes])
        norms = np.sqrt(np.mean(images * images, axis=0))
        # A row may be flat just here, as the centre of a ball is.
        nearest = np.minimum(np.abs(s - self._box.lower), np.abs(self._box.upper - s))
        nearest[np.isinf(nearest)] = 0
        norms = np.maximum(norms, nearest / max(point.x_norm, 1.0))
        norms[norms == 0] = self._space.max_norm(norms) or 1.0
        return np.asarray(norms)

    def follow(self, s: Vector, values: Values, may_follow: Mask) -> None:
        """Reset s to c(x), unless that takes it much nearer to a bound."""
        c, bounds = values.raw_c[self.rows], self._bounds
        is_tight = (
            bounds.summed(np.maximum(_FOLLOWED * bounds.distance(s) - bounds.distance(c), 0)) > 0
        )
        np.copyto(s, c, where=may_follow & ~is_tight)
