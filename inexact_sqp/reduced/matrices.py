"""H ≈ (Z⁻ᵀ∇²L Z⁻)⁻¹ by the inverse BFGS formula, (1.9) of Gilbert (1988):

    H₊ = (I − δγᵀ/γᵀδ) H (I − γδᵀ/γᵀδ) + δδᵀ/γᵀδ

It starts from H₀, the inverse of the decomposition's metric or else I, times γᵀδ / γᵀH₀γ. BFGS
mends an H that is too large much faster than one that is too small, so where a step that is too
long costs nothing, the factor is stretched. A metric is a lower bound, which caps the stretch at 1.
"""

import abc

import numpy as np
from scipy.linalg import solve_triangular

from ..algebra import Product, Vector, VectorSpace
from ..evaluation import Resumable, State, entries

_LARGEST_DENSE = 500  # the order up to which H is an array [tuned]
_MOST_PAIRS, _LEAST_PAIRS, _BUDGET = 100, 10, 1 << 25  # the last in numbers: 256 MiB [cap]


class InverseHessian(Resumable, abc.ABC):
    def __init__(
        self, space: VectorSpace, size: int, first: Product | None, stretch: float
    ) -> None:
        self._space, self._size, self._stretch = space, size, stretch
        self._has_metric = first is not None
        self._first: Product = first or np.copy
        self.updates, self._factor = 0, 1.0

    @abc.abstractmethod
    def __matmul__(self, g: Vector) -> Vector: ...

    @abc.abstractmethod
    def update(self, gamma: Vector, delta: Vector) -> None:
        """Take in a pair with γᵀδ > 0."""

    def _scale(self, gamma: Vector, delta: Vector) -> float:
        factor = self._space.dot(gamma, delta) / self._space.dot(gamma, self._first(gamma))
        stretched = self._stretch * factor
        return max(factor, min(stretched, 1.0)) if self._has_metric else stretched


class Dense(InverseHessian):
    """H = factor · (what is left of H₀) + (what the pairs have added).

    As published, the first pair sets the factor for good. A stretched one follows every pair.
    """

    saved = entries("updates", "_factor", "_parts")
    _parts: Vector | None = None

    def __matmul__(self, g: Vector) -> Vector:
        if self._parts is None:
            return self._first(g)
        left, added = self._parts @ g
        return np.asarray(self._factor * left + added)

    def update(self, gamma: Vector, delta: Vector) -> None:
        if self._parts is None or self._stretch > 1:
            self._factor = self._scale(gamma, delta)
        if self._parts is None:
            first = np.array([self._first(column) for column in np.eye(self._size)])
            self._parts = np.array([(first + first.T) / 2, np.zeros_like(first)])
        curvature = gamma @ delta
        for adds, part in enumerate(self._parts):
            image = part @ gamma
            weight = (adds + gamma @ image / curvature) / 2
            pair = np.array([weight * delta - image, delta / curvature])
            part += pair.T @ pair[::-1]
        self.updates += 1


class LimitedMemory(InverseHessian):
    """The last pairs, in the compact form of Byrd, Nocedal and Schnabel (1994).

    A product makes four passes over the pairs, each as one matrix product. H₀ is scaled anew by
    each pair. Storage: two vectors a pair.
    """

    def __init__(
        self, space: VectorSpace, size: int, first: Product | None, stretch: float, pairs: int
    ) -> None:
        super().__init__(space, size, first, stretch)
        # Rings, whose rows take up memory only once they are written.
        self._deltas, self._gammas = np.empty((pairs, size)), np.empty((pairs, size))
        self._products = np.zeros((pairs, pairs))  # δᵢᵀγⱼ, where i is no newer than j

    def __matmul__(self, g: Vector) -> Vector:
        if not self.updates:
            return self._first(g)
        space, count = self._space, min(self.updates, len(self._deltas))
        deltas, gammas = self._deltas[:count], self._gammas[:count]
        order = (self.updates + np.arange(count)) % count  # oldest first
        triangle, a, b = self._products[np.ix_(order, order)], np.empty(count), np.empty(count)
        a[order] = solve_triangular(triangle, space.dots(deltas, g)[order], check_finite=False)
        rest = g.copy()
        space.add_rows(-a, gammas, rest)
        image = self._first(rest)
        image *= self._factor
        right = triangle.diagonal() * a[order] - space.dots(gammas, image)[order]
        b[order] = solve_triangular(triangle, right, trans="T", check_finite=False)
        space.add_rows(b, deltas, image)
        return image

    def update(self, gamma: Vector, delta: Vector) -> None:
        row = self.updates % len(self._deltas)
        self._deltas[row], self._gammas[row] = delta, gamma
        self.updates += 1
        count = min(self.updates, len(self._deltas))
        self._products[:count, row] = self._space.dots(self._deltas[:count], gamma)
        self._factor = self._scale(gamma, delta)

    def save(self) -> State:
        count = min(self.updates, len(self._deltas))
        order = (self.updates + np.arange(count)) % max(count, 1)
        deltas, gammas = self._deltas[order], self._gammas[order]
        return {"updates": self.updates, "deltas": deltas, "gammas": gammas}

    def restore(self, state: State) -> None:
        self.updates = state["updates"] - len(state["deltas"])
        for gamma, delta in zip(state["gammas"], state["deltas"], strict=True):
            self.update(gamma, delta)


def inverse_hessian(
    space: VectorSpace, size: int, first: Product | None, stretch: float, memory: int | None
) -> InverseHessian:
    if memory is None and space.ranks == 1 and size <= _LARGEST_DENSE:
        return Dense(space, size, first, stretch)
    affordable = _BUDGET * space.ranks // (2 * max(space.total(size), 1))
    pairs = memory or min(max(affordable, _LEAST_PAIRS), _MOST_PAIRS)
    return LimitedMemory(space, size, first, stretch, pairs)
