"""Lower and upper bounds on a vector: on x, or on c(x)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .checks import ROUNDING, as_real_array, as_vector
from .space import VectorSpace
from .types import Mask, Vector

_TINY = 1e-90  # a width that leaves no space for a barrier, even at zero

BoundsLike: TypeAlias = Any  # (lower, upper), or SciPy's Bounds
_ENDLESS = 1e100  # beyond this a bound stands for none, as the largest float often does


@dataclass(frozen=True)
class Box:
    """lower ≤ v ≤ upper. A multiplier is positive at an upper bound and negative at a lower one."""

    lower: Vector
    upper: Vector

    @classmethod
    def parse(cls, bounds: BoundsLike, name: str) -> "Box":
        """A checked copy of the user's bounds, in which a scalar is a vector of one entry."""
        lower, upper = (
            _as_side(side, absent, name)
            for side, absent in zip(sides_of(bounds, name), (-np.inf, np.inf), strict=True)
        )
        if lower.size != upper.size and 1 not in (lower.size, upper.size):
            raise ValueError(
                f"{name}: expected sides of one length, got {lower.size} and {upper.size}"
            )
        lower, upper = np.broadcast_arrays(lower, upper)
        is_wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        if is_wrong.any():
            index = int(np.argmax(is_wrong))
            raise ValueError(
                f"{name}: expected lower ≤ upper with a finite value between them, got "
                f"({lower[index]:g}, {upper[index]:g}) at index {index}"
            )
        return cls(lower, upper)

    def sized(self, size: int, name: str) -> "Box":
        if self.lower.size not in (1, size):
            raise ValueError(f"{name}: expected scalars or {size} entries, got {self.lower.size}")
        return Box(np.broadcast_to(self.lower, size), np.broadcast_to(self.upper, size))

    @cached_property
    def is_fixed(self) -> Mask:
        """Where the sides are equal, or too close for a point to lie between them."""
        size = np.minimum(np.abs(self.lower), np.abs(self.upper))
        return np.isfinite(size) & (self.upper / 2 - self.lower / 2 <= ROUNDING * size + _TINY)

    def clip(self, v: Vector) -> Vector:
        return np.clip(v, self.lower, self.upper)

    def projected(self, v: Vector, gradient: Vector) -> Vector:
        """The gradient, with each entry cut by the distance to the bound that descent heads for."""
        distance = np.where(gradient < 0, self.upper - v, v - self.lower)
        return np.asarray(gradient * np.clip(distance / np.maximum(np.abs(v), 1.0), 0, 1))

    def gap(self, v: Vector, multipliers: Vector, space: VectorSpace) -> float:
        """Σ |multiplier| · the distance from v to the bound that its sign points to."""
        distance = np.where(multipliers > 0, self.upper - v, v - self.lower)
        distance[multipliers == 0] = 0
        distance[self.is_fixed] = 0
        distance -= ROUNDING * np.abs(v)  # an interior point comes no closer
        return space.dot(np.abs(multipliers), np.maximum(distance, 0, out=distance))


def sides_of(bounds: BoundsLike, name: str) -> tuple[Any, Any]:
    """The lower and the upper side, as the user wrote them."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    expected = f"{name}: expected the pair (lower, upper) or a scipy.optimize.Bounds"
    # For two variables, `minimize`'s list of pairs would pass for other bounds.
    is_list = isinstance(bounds, list) and len(bounds) > 0
    if is_list and all(isinstance(entry, tuple) and len(entry) == 2 for entry in bounds):
        raise TypeError(
            f"{expected}, got a list with a pair for each entry. Pass tuple(zip(*pairs))"
        )
    if not isinstance(bounds, tuple | list | np.ndarray) or getattr(bounds, "ndim", 1) == 0:
        raise TypeError(f"{expected}, got {type(bounds).__name__}")
    if len(bounds) != 2:
        raise TypeError(f"{expected}, got {type(bounds).__name__} of length {len(bounds)}")
    return bounds[0], bounds[1]


def _as_side(side: Any, absent: float, name: str) -> Vector:
    if isinstance(side, list | tuple):
        side = [absent if entry is None else entry for entry in side]
    vector = as_vector(as_real_array(absent if side is None else side, name), None, name).copy()
    vector[np.sign(absent) * vector > _ENDLESS] = absent
    return vector
