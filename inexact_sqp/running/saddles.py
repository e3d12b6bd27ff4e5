"""A stationary point may be a saddle. This looks for negative curvature, and follows it.

Newton's steps never leave a plane of symmetry, so they cannot be relied on to find it. A direction
only suggests: a feasible point with a lower f has to confirm it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal, null_space

from ..algebra import Box, Product, Vector, VectorSpace
from ..evaluation import TINY_SYSTEM, Point, Values
from ..globalization import restored
from ..result import Record

_STEPS = 20  # of Lanczos's method [tuned]
_STIFFNESS = 10  # of AᵀA against W, which stands in for a projection on the null space [tuned]
_HELD = 1e12  # the stiffness of an active bound, and the softness of an inactive row [rounding]
_NEGATIVE = 1e-6  # the share of ‖W‖ from which curvature counts [rounding]
_LENGTHS = 0.1, 0.01  # of the moves along the direction, over x's size [tuned]
_REAL = 0.1  # the share of the promised fall that a real one keeps [tuned]
_BREAKDOWN = 1e-10  # a new Lanczos vector over its product, below which none is left [rounding]


# From a solution, the history, the start and a target for ‖c‖, to a feasible point that is lower.
# The start is None if it was an earlier solution.
SaddleTest: TypeAlias = Callable[[Point, Sequence[Record], Vector | None, float], Values | None]


def point_below_saddle(point: Point, shift: float, target: float) -> Values | None:
    """One with ‖c‖ ≤ target. `shift` is the last step's. This invalidates the last Jacobian."""
    if point.is_preconditioned_roughly or not point.hessian_norm:
        return None  # a few products with an ill-conditioned A say nothing of its null space
    if point.is_factorized and not shift:
        return None  # the inertia was right
    cone = _Cone(point)
    if point.is_factorized:
        direction = cone.by_factors(shift)
    elif point.total_size <= TINY_SYSTEM and point.space.ranks == 1:
        direction = cone.by_eigenvalues()
    else:
        direction = cone.by_products()
    if direction is None or not (size := point.space.max_norm(direction / cone.sizes)) > 0:
        return None
    direction /= size
    curvature = point.space.dot(direction, point.hessian.matvec(direction))
    if not curvature < -_NEGATIVE * point.hessian_norm * point.space.dot(direction, direction):
        return None
    if point.space.dot(direction, cone.inward) < 0:
        direction = -direction
    for length in _LENGTHS:
        found = restored(point.x + length * direction, point.evaluator, target)
        if found.is_feasible and found.values.f < point.f + _REAL * curvature * length**2 / 2:
            return found.values
        if found.is_too_large:
            break
    point.release()
    return None


class _Cone:
    """The directions that keep the bounds and the rows with a clear multiplier active."""

    def __init__(self, point: Point) -> None:
        self._point, evaluator, z = point, point.evaluator, point.bound_multipliers
        self.sizes, self.inward = np.maximum(np.abs(point.x), 1.0), np.zeros(point.n)
        self._is_free, self._is_active = np.ones(point.n, bool), np.ones(point.m, bool)
        if (box := evaluator.bounds) and z is not None:
            held = np.abs(z) > _STIFFNESS * point.hessian_norm * _distance(box, point.x)
            self._is_free = ~(held | box.is_fixed)
            self.inward = 1 / (point.x - box.lower + 1) - 1 / (box.upper - point.x + 1)
        if sides := evaluator.constraint_bounds:
            force = np.abs(point.multipliers) * point.jacobian_norm**2
            held = force > _STIFFNESS * point.hessian_norm * _distance(sides, point.raw_c)
            self._is_active = held | sides.is_fixed

    def by_eigenvalues(self) -> Vector | None:
        point, basis = self._point, np.eye(self._point.n)[self._is_free]
        if basis.size and self._is_active.any():
            rows = np.array([point.jacobian.matvec(v)[self._is_active] for v in basis]).T
            basis = null_space(rows, rcond=_BREAKDOWN).T @ basis
        if not basis.size:
            return None
        reduced = np.array([basis @ point.hessian.matvec(v) for v in basis])
        return np.linalg.eigh(reduced)[1][:, 0] @ basis if np.isfinite(reduced).all() else None

    def by_products(self) -> Vector | None:
        point, jacobian = self._point, self._point.jacobian
        weight = _STIFFNESS * point.hessian_norm / (point.jacobian_norm or math.inf) ** 2

        def negated(v: Vector) -> Vector:
            image = point.hessian.matvec(v)
            if weight:
                jacobian.apply_transposed(jacobian.matvec(v) * self._is_active, image, weight, True)
            return np.asarray(-image * self._is_free)

        return _leading_vector(negated, self._probe(), point.space)

    def by_factors(self, shift: float) -> Vector | None:
        """The shifted inverse is largest along the most negative curvature."""
        point, curvature = self._point, self._point.hessian_norm
        softness = _HELD * point.jacobian_norm**2 / curvature
        diagonal = np.append(_HELD * curvature * ~self._is_free, -softness * ~self._is_active)
        inverse, zeros = point.preconditioner(shift, diagonal), np.zeros(point.m)
        assert inverse

        def solved(v: Vector) -> Vector:
            return np.asarray(inverse.matvec(np.append(v, zeros))[: point.n] * self._is_free)

        return _leading_vector(solved, solved(self._probe()), point.space)

    def _probe(self) -> Vector:
        return np.asarray(self._point.space.probe(self._point.n) * self._is_free)


def _distance(box: Box, v: Vector) -> Vector:
    return np.asarray(np.maximum(np.minimum(v - box.lower, box.upper - v), 0))


def _leading_vector(product: Product, start: Vector, space: VectorSpace) -> Vector | None:
    """The Ritz vector of the largest value, if that is positive. A second pass saves the basis."""
    pairs = [(a, b) for _, a, b in islice(_lanczos(product, start, space), _STEPS)]
    if not pairs or not np.isfinite(pairs).all():
        return None
    diagonal, beside = np.transpose(pairs)
    values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
    if not values[-1] > _NEGATIVE * abs(values[0]):
        return None
    total = np.zeros(start.size)
    for weight, (v, _, _) in zip(vectors[:, -1], _lanczos(product, start, space), strict=False):
        space.axpy(weight, v, total)
    return total


def _lanczos(
    product: Product, v: Vector, space: VectorSpace
) -> Iterator[tuple[Vector, float, float]]:
    """Each basis vector, with its entries on and below the diagonal of the tridiagonal matrix."""
    last, length, least = np.zeros(v.size), space.norm(v), 0.0
    while length > least:
        v = v / length
        image = product(v)
        along, least = space.dot(v, image), _BREAKDOWN * space.norm(image)
        image -= along * v + length * last
        length = space.norm(image)
        yield v, along, length
        last, v = v, image
