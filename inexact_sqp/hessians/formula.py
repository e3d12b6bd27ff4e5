"""Tapia's one formula (1.7b) for every secant update, and its scales (1.8) to (1.10)."""

import math
from typing import Literal, TypeAlias

from ..algebra import Vector, VectorSpace

Scale: TypeAlias = Literal["bfgs", "dfp", "psb"] | float  # a number is DFP's share, beside BFGS


def secant(
    s: Vector, y: Vector, bs: Vector, v: Vector, space: VectorSpace
) -> tuple[Vector, Vector]:
    """SECANT(s, y, B, v) as the two vectors of u wᵀ + w uᵀ, given bs = B s.

    With r = y − B s and w = v / vᵀs, (1.7b) reads r wᵀ + w rᵀ − (rᵀs) w wᵀ.
    """
    w, u = v / space.dot(v, s), y - bs
    space.axpy(-space.dot(u, s) / 2, w, u)
    return u, w


def scale_vector(scale: Scale, s: Vector, y: Vector, bs: Vector, space: VectorSpace) -> Vector:
    """v(s, y, B), up to a factor that SECANT ignores (6.1). All but PSB's need sᵀy > 0.

    Each member of the Broyden convex class has a scale between y and B s too: the weight below
    makes SECANT equal to (1 − φ) BFGS + φ DFP, and gives (1.10) for φ = 0 and (1.9) for φ = 1.
    """
    if scale == "psb":
        return s
    share = 0.0 if scale == "bfgs" else 1.0 if scale == "dfp" else scale
    sy, sbs = space.dot(s, y), space.dot(s, bs)
    if share == 1 or not sbs > 0:  # DFP's is the only scale that asks nothing of B
        return y
    if not (sy > 0 and sy / sbs < math.inf):  # under- or overflow
        return s
    root = math.sqrt(share + (1 - share) * sy / sbs)
    return (root + share) / sy * y + (1 - share) / sbs * bs
