"""The walls around v = [x; s], and the way inside them."""

import numpy as np

from ...box import Box
from ...checks import EPSILON, Vector
from ...space import VectorSpace

_PUSH, _WARM_PUSH = 1e-2, 1e-10
_TOUCHING = 1e-4  # of the margin


class Walls:
    """The finite bounds of a box, each with an entry in `index`, `sign` and `bound`."""

    def __init__(self, box: Box, space: VectorSpace) -> None:
        self._box, self.size = box, box.lower.size
        is_fixed = box.is_fixed
        self.fixed = np.flatnonzero(is_fixed)
        lower, upper = (np.flatnonzero(np.isfinite(b) & ~is_fixed) for b in (box.lower, box.upper))
        self.index = np.concatenate([lower, upper])
        self.sign = np.repeat([-1.0, 1.0], [lower.size, upper.size])  # that of its multiplier
        self.bound = np.concatenate([box.lower[lower], box.upper[upper]])
        self.count = space.total(self.index.size)
        # A few units in the last place.
        self.least_room = np.maximum(2 * EPSILON * np.abs(self.bound), 1e-100)

    def room(self, v: Vector) -> Vector:
        room = v.take(self.index)
        np.subtract(self.bound, room, out=room)
        room *= self.sign
        return room

    def outward(self, v: Vector) -> Vector:
        """The component of a step or a multiplier towards each wall."""
        component = v.take(self.index)
        component *= self.sign
        return component

    def summed(self, values: Vector) -> Vector:
        """For each entry of v, the sum over its walls."""
        return np.bincount(self.index, values, self.size).astype(np.float64, copy=False)

    def signed_sum(self, duals: Vector) -> Vector:
        """For each entry of v, the multiplier that its walls' duals add up to."""
        return self.summed(self.sign * duals)

    def keep_room(self, v: Vector, least: Vector) -> Vector:
        """Move the entries of v back that have less room than `least`; returns the room."""
        room = self.room(v)
        close = np.flatnonzero(~(room >= least))
        if not close.size:
            return room
        v[self.index[close]] = self.bound[close] - self.sign[close] * least[close]
        return self.room(v)

    def margins(self, size: Vector | float, is_warm: bool = False) -> Vector:
        """The room to start with: a share of `size`, or of the box's width if that is less."""
        half_width = (self._box.upper / 2 - self._box.lower / 2)[self.index]
        share = _WARM_PUSH if is_warm else _PUSH
        return np.asarray(np.maximum(share * 2 * np.minimum(size / 2, half_width), self.least_room))


def moved_inside(box: Box, x: Vector, space: VectorSpace, is_warm: bool) -> Vector:
    """A copy of x, strictly inside the box. Entries that are clear of their bounds stay."""
    x = box.clip(x)
    walls, unit = Walls(box, space), min(space.max_norm(x), 1.0) or 1.0
    margin = walls.margins(np.maximum(np.abs(walls.bound), unit), is_warm)
    walls.keep_room(x, np.where(walls.room(x) <= _TOUCHING * margin, margin, walls.least_room))
    return x
