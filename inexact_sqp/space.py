"""Every inner product, norm and in-place vector update of the solvers."""

import math

import numpy as np

from . import numpy_kernels
from .checks import Vector
from .fast import load_kernels


class VectorSpace:
    """Arithmetic on the vectors of a problem with `size` unknowns, compiled if that is large."""

    def __init__(self, size: int) -> None:
        self._kernels = load_kernels("inexact_sqp.kernels", size) or numpy_kernels
        self._noise = np.empty(0, dtype=np.int8)

    def dot(self, x: Vector, y: Vector) -> float:
        return float(self._kernels.dot(x, y))

    def dots(self, rows: Vector, x: Vector) -> Vector:
        """The inner product of each row with x, in one pass."""
        return np.asarray(self._kernels.dots(rows, x))

    def norm(self, x: Vector) -> float:
        square = self.dot(x, x)
        if 1e-280 < square < math.inf:
            return math.sqrt(square)
        largest = self.max_norm(x)  # the square has under- or overflowed
        if not 0 < largest < math.inf:
            return largest
        unit = x / largest
        return largest * math.sqrt(self.dot(unit, unit))

    def max_norm(self, x: Vector) -> float:
        return abs(float(max(x.max(initial=0.0), -x.min(initial=0.0))))

    def sum_norm(self, x: Vector) -> float:
        return float(np.abs(x).sum())

    def sum(self, x: Vector) -> float:
        return float(x.sum())

    def least(self, x: Vector) -> float:
        """The least entry, and inf where there is none."""
        return float(x.min(initial=math.inf))

    def total(self, count: int) -> int:
        """A length or a count, added over the processes. Decisions use this, slices `size`."""
        return int(count)

    def peak(self, x: Vector) -> Vector:
        """The coordinate vector of x's largest entry."""
        unit = np.zeros_like(x)
        unit[np.argmax(np.abs(x))] = 1.0
        return unit

    def probe(self, size: int) -> Vector:
        """Pseudo-random entries of mean square one, none zero, the same at every call."""
        if self._noise.size < size:
            self._noise = np.frombuffer(np.random.default_rng(0).bytes(size), dtype=np.int8) | 1
        return np.multiply(self._noise[:size], 1 / 74, dtype=np.float64)

    def scale(self, a: float, x: Vector, out: Vector) -> Vector:
        """out = a x."""
        self._kernels.scale(float(a), x, out)
        return out

    def axpy(self, a: float, x: Vector, y: Vector) -> None:
        """y += a x."""
        self._kernels.axpy(float(a), x, y)

    def add_rows(self, weights: Vector, rows: Vector, x: Vector) -> float:
        """x += Σ weights[j] rows[j]; returns the new ‖x‖."""
        return math.sqrt(self._kernels.add_rows(weights, rows, x))

    def recur(
        self,
        weights: tuple[float, float, float],
        vectors: tuple[Vector, Vector, Vector],
        step: float,
        x: Vector,
    ) -> None:
        """Overwrite the third vector with the weighted sum of all three; x += step times that."""
        (a, b, c), (new, last, older) = weights, vectors
        self._kernels.recur(a, new, b, last, c, older, step, x)
