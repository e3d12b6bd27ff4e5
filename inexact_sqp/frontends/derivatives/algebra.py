"""Tests of operators by inner products: adjoints, symmetry and definiteness.

A pair is a vector and its image.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...algebra import Pair, Product, Vector, VectorSpace
from .report import Finding

NOT_FINITE = Finding("WRONG", detail="it gives NaN or inf.")
_CG_STEPS, _SOLVED = 12, 1e-20  # the search for negative curvature ends here, or at this ‖r‖²
_FLOOR = 1e-6  # of the sizes in a symmetry test, for a block that holds only rounding errors


def mismatch(first: Pair, second: Pair, space: VectorSpace, floor: float = 0.0) -> float:
    """vᵀ(B u) − uᵀ(C v) relative to its terms, from (u, B u) and (v, C v). Zero if C = Bᵀ."""
    (u, image_of_u), (v, image_of_v) = first, second
    with np.errstate(all="ignore"):
        left, right = v * image_of_u, u * image_of_v
        size = space.norm(left) + space.norm(right) + floor
        return abs(space.sum(left) - space.sum(right)) / size if size else 0.0


def judged(errors: Sequence[float], tol: float, fault: str) -> Finding:
    if not all(map(math.isfinite, errors)):
        return NOT_FINITE
    error = max(errors, default=0.0)
    return Finding("ok", error) if error <= tol else Finding("WRONG", error, fault)


def symmetry(pairs: Sequence[Pair], tol: float, space: VectorSpace) -> Finding:
    sizes = [math.sqrt(space.norm(v * image)) for v, image in pairs]
    errors = [
        mismatch(pairs[i], pairs[j], space, floor=_FLOOR * sizes[i] * sizes[j])
        for i, j in combinations(range(len(pairs)), 2)
    ]
    return judged(errors, tol, "uᵀ(B v) and vᵀ(B u) differ for random u and v.")


def definiteness(product: Product, pairs: Sequence[Pair], space: VectorSpace) -> Finding:
    """Look for v ≠ 0 with vᵀB v ≤ 0. Finding one is a proof, and finding none is not."""
    v, image = (np.sum(parts, axis=0) for parts in zip(*pairs, strict=True))
    # Entries that B turns round give away a wrong sign in a part with small units.
    turned = np.where(v * image <= 0, v, 0.0)
    is_definite = all(
        space.dot(u, image_of_u) > 0 or not space.norm(u)
        for u, image_of_u in [*pairs, (turned, product(turned))]
    )
    if is_definite and not _cg_meets_negative_curvature(product, v, space):
        return Finding("ok")
    return Finding("WRONG", detail="there is a v with vᵀ(B v) ≤ 0.")


def _cg_meets_negative_curvature(product: Product, b: Vector, space: VectorSpace) -> bool:
    residual, direction = b.copy(), b.copy()
    first = square = space.dot(b, b)
    for _ in range(_CG_STEPS):
        image = product(direction)
        curvature = space.dot(direction, image)
        if not curvature > 0:
            return True
        space.axpy(-square / curvature, image, residual)
        last, square = square, space.dot(residual, residual)
        if square <= _SOLVED * first:
            break
        direction = residual + square / last * direction
    return False
