"""Lanczos's method on the null space of A, in the metric G of a projection (Gould et al., 1999).

The projection P inverts [[G, Aᵀ], [A, 0]]. It gives a basis V with A V = 0 and VᵀG V = I, in which
T = VᵀW V is tridiagonal. The step for the gradient g is

    V y,    where    (|T| + μI) y = −Vᵀg.

The shift μ is the least that keeps ‖y‖ within a trust radius. For a positive definite T and no
shift, that is the step of projected conjugate gradients. Otherwise |T| mirrors each negative
eigenvalue by itself, and needs no new solve. One shift that covered the most negative would hold
back all the other directions.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..algebra import ROUNDING, Operator, Product, Vector
from ..evaluation import Point

_BASIS, _LEAST_ITERATIONS = 1 << 26, 40  # entries of the basis; its least length [cap]
_MOST_ITERATIONS = 1000  # and its greatest [cap]
_ON_RADIUS = 1.01  # the length, over the radius, at which the search for the shift ends [tuned]


@dataclass(frozen=True)
class Tangential:
    coordinates: Vector  # y, whose norm is that of the step in G
    residual: float  # in the norm of G⁻¹
    energy: float = 0.0  # yᵀ(|T| + μI) y
    added: float = 0.0  # the part of that which is not T's


def projected(point: Point, projection: Operator, dual: Vector, primal: Vector | float) -> Vector:
    """P [dual; primal]."""
    solution = np.empty(point.n + point.m)
    solution[: point.n], solution[point.n :] = dual, primal
    projection.apply(solution, solution)
    return solution


def new_storage(point: Point, limit: int | None) -> Vector:
    """For at most so many iterations."""
    most = max(_BASIS // int(point.space.largest(point.n)[0]), _LEAST_ITERATIONS)
    return np.empty((2, min(limit or most, most, _MOST_ITERATIONS) + 1, point.n))


class Lanczos:
    """It keeps V and G V as the rows of `storage`'s two halves, and reorthogonalizes."""

    def __init__(
        self,
        point: Point,
        projection: Operator,
        gradient: Vector,
        storage: Vector,
        hessian: Product | None = None,
    ) -> None:
        self._point, self._projection = point, projection
        self._hessian = hessian or point.hessian.matvec
        self._basis, self._images = storage
        self._diagonal, self._below = list[float](), list[float]()
        self.first_residual = self._last_length = self._append(gradient)

    @property
    def iterations(self) -> int:
        return len(self._diagonal)

    @property
    def has_ended(self) -> bool:
        return self.iterations + 1 >= len(self._basis) or not self._last_length > 0

    def advance(self) -> None:
        """One product with W, and one projection."""
        vector = self._basis[self.iterations]
        product = self._hessian(vector)
        self._diagonal.append(self._point.space.dot(vector, product))
        self._last_length = self._append(product)
        self._below.append(self._last_length)

    def solution(self, radius: float) -> Tangential:
        if not math.isfinite(self._last_length + sum(self._diagonal)):
            return Tangential(np.zeros(0), math.nan)
        if not self.iterations:
            return Tangential(np.zeros(0), self.first_residual)
        values, vectors = eigh_tridiagonal(self._diagonal, self._below[:-1])
        # Where W vanishes, G is all that is known of the curvature.
        modified = np.maximum(np.abs(values), ROUNDING * np.abs(values).max() or 1.0)
        gradient = self.first_residual * vectors[0]
        # Newton's method on 1/‖y‖ approaches the shift from below (Moré and Sorensen, 1983).
        while (length := math.hypot(*(weights := -gradient / modified))) > _ON_RADIUS * radius:
            modified += (length / radius - 1) / np.sum((weights / length) ** 2 / modified)
        coordinates = vectors @ weights
        energy, added = float(modified @ weights**2), float((modified - values) @ weights**2)
        return Tangential(coordinates, abs(self._last_length * coordinates[-1]), energy, added)

    def lowest(self) -> tuple[float, Tangential]:
        """T's least eigenvalue, and its vector with the residual of that pair."""
        values, vectors = eigh_tridiagonal(self._diagonal, self._below[:-1])
        return values[0], Tangential(vectors[:, 0], abs(self._last_length * vectors[-1, 0]))

    def add_step(self, tangential: Tangential, out: Vector) -> None:
        if count := tangential.coordinates.size:
            self._point.space.add_rows(tangential.coordinates, self._basis[:count], out)

    def _append(self, image: Vector) -> float:
        """The next pair from this vector, which is overwritten. Returns its length in G⁻¹."""
        point, space, count = self._point, self._point.space, self.iterations
        basis, images = self._basis[:count], self._images[:count]
        if count:  # the recurrence, which keeps the projection's error small
            space.add_rows(-space.dots(basis[-2:], image), images[-2:], image)
        vector, multipliers = np.split(projected(point, self._projection, image, 0.0), [point.n])
        point.jacobian.apply_transposed(multipliers, image, -1.0, add=True)  # leaves G·vector
        if count:  # against all, for rounding and the errors of the projection
            overlaps = -space.dots(basis, image)
            space.add_rows(overlaps, images, image)
            space.add_rows(overlaps, basis, vector)
        square = space.dot(vector, image)
        if square <= 0:
            return 0.0
        length = math.sqrt(square)
        space.scale(1 / length, vector, self._basis[count])
        space.scale(1 / length, image, self._images[count])
        return length
