"""Operator norms, estimated from products."""

from .linear import Product
from .space import VectorSpace
from .types import Vector

_FEW, _MOST_STEPS = 50, 5  # the columns up to which a norm is exact; Hager's steps beyond that


def gain(product: Product, v: Vector, space: VectorSpace) -> float:
    """‖B v‖ / ‖v‖, and 0 for v = 0."""
    length = space.norm(v)
    return space.norm(product(v)) / length if length else 0.0


def two_norm(products: list[Product], size: int, space: VectorSpace) -> float:
    """A lower estimate of ‖B‖₂ by the power method, applying `products` (B, Bᵀ, B, …) in turn."""
    v = space.probe(size)
    estimate = space.norm(v)
    for product in products:
        if not 0 < estimate < float("inf"):
            break
        v /= estimate
        v = product(v)
        estimate = space.norm(v)
    return estimate


def one_norm(product: Product, transposed: Product, size: int, space: VectorSpace) -> float:
    """‖B‖₁: exact for a few columns, and otherwise Hager's (1984) estimate from below."""
    if space.total(size) <= _FEW:
        return max((space.sum_norm(product(unit)) for unit in space.coordinates(size)), default=0.0)
    v = space.probe(size)
    v /= space.sum_norm(v)
    estimate = 0.0
    for attempt in range(_MOST_STEPS):
        image = product(v)
        length = space.sum_norm(image)
        if attempt > 1 and length <= estimate:
            break
        estimate = max(estimate, length)
        v = space.peak(transposed(2.0 * (image >= 0) - 1.0))
    return estimate
