"""Every inner product, norm and in-place vector update of the solvers.

On several ranks a vector is a slice, which may be empty, and a method that returns a number is
collective: all ranks must call it, and all get the same answer. A solver that branches on such
numbers alone therefore takes the same path on every rank.
"""

import math
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..compiled import numpy_kernels
from ..compiled.switch import load_kernels
from .memory import new_vector
from .types import Vector

Pair: TypeAlias = tuple[Vector, Vector]
T = TypeVar("T")

UNDERFLOW = 1e-280  # a square below this may have lost digits
CANCELLED = 0.01  # what Gram-Schmidt may leave of a vector before it is repeated


class VectorSpace:
    """Arithmetic on the vectors of a problem with `size` unknowns, compiled if that is large."""

    rank, ranks = 0, 1

    def __init__(self, size: int) -> None:
        self._kernels = load_kernels("inexact_sqp.compiled.kernels", size) or numpy_kernels
        self._noise, self._noise_start = np.empty(0, dtype=np.int8), 0
        self._size = size

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorSpace, (self._size,)  # a copy loads its own kernels

    def dot(self, x: Vector, y: Vector) -> float:
        return float(self._kernels.dot(x, y))

    def dots(self, rows: Vector, x: Vector) -> Vector:
        """The inner product of each row with x, in one pass."""
        return np.asarray(self._kernels.dots(rows, x))

    def norm(self, x: Vector) -> float:
        square = self.dot(x, x)
        if UNDERFLOW < square < math.inf:
            return math.sqrt(square)
        largest = self.max_norm(x)  # the square has under- or overflowed
        if not 0 < largest < math.inf:
            return largest
        unit = x / largest
        return largest * math.sqrt(self.dot(unit, unit))

    def batch(self, dots: Sequence[Pair], norms: Sequence[Vector] = ()) -> list[float]:
        """Several inner products and then several norms, for the price of one reduction."""
        return [self.dot(x, y) for x, y in dots] + [self.norm(x) for x in norms]

    def max_norm(self, x: Vector) -> float:
        return self.largest(abs(float(max(x.max(initial=0.0), -x.min(initial=0.0)))))[0]

    def sum_norm(self, x: Vector) -> float:
        return self.sum(np.abs(x))

    def sum(self, x: Vector) -> float:
        return self.added(float(x.sum()))[0]

    def least(self, x: Vector) -> float:
        """The least entry, and inf where there is none."""
        return -self.largest(-float(x.min(initial=math.inf)))[0]

    def total(self, count: int) -> int:
        """A length or a count, added over the ranks. Decisions use this, slices `size`."""
        return int(self.added(count)[0])

    def any(self, condition: object) -> bool:
        """Whether the condition holds on some rank."""
        return self.added(bool(condition))[0] > 0

    def peak(self, x: Vector) -> Vector:
        """The coordinate vector of x's largest entry."""
        unit, sizes = np.zeros_like(x), np.abs(x)
        own = float(np.nan_to_num(sizes.max(initial=-1.0), nan=math.inf))
        is_held = own == self.largest(own)[0]
        if self.offset(is_held) == 0 and is_held and x.size:
            unit[np.argmax(sizes)] = 1.0
        return unit

    def coordinates(self, size: int) -> Vector:
        """The identity's rows, for vectors of which this rank holds `size` entries."""
        return np.eye(self.total(size), size, -self.offset(size))

    def probe(self, size: int) -> Vector:
        """Pseudo-random entries of mean square one, none zero, the same however they are sliced."""
        return self._noise_from(self.offset(size), size)

    def probes(self, count: int, size: int) -> Vector:
        """Several different probes, as rows."""
        first, total = self.offset(size), self.total(size)
        return np.array([self._noise_from(first + row * total, size) for row in range(count)])

    def orthogonalize(self, rows: Vector, is_twice: bool) -> tuple[Vector, float]:
        """Classical Gram-Schmidt on the last row; returns its projections and its new length."""
        basis, v = rows[:-1], rows[-1]
        projections = self.dots(basis, v)
        if not np.isfinite(projections).all():
            return projections, math.nan
        length = math.sqrt(self._kernels.add_rows(-projections, basis, v, True))
        if not (is_twice or length < CANCELLED * math.hypot(*projections)):
            return projections, length
        again = self.dots(basis, v)
        return projections + again, math.sqrt(self._kernels.add_rows(-again, basis, v, True))

    def scale(self, a: float, x: Vector, out: Vector) -> Vector:
        """out = a x."""
        self._kernels.scale(float(a), x, out)
        return out

    def axpy(self, a: float, x: Vector, y: Vector) -> None:
        """y += a x."""
        self._kernels.axpy(float(a), x, y)

    def combine(
        self, a: float, x: Vector, b: float, y: Vector, out: Vector | None = None
    ) -> Vector:
        """a x + b y, in a third array."""
        out = new_vector(x.size) if out is None else out
        self._kernels.combine(float(a), x, float(b), y, out)
        return out

    def copy(self, x: Vector) -> Vector:
        return self.scale(1.0, x, new_vector(x.size))

    def zeros(self, size: int) -> Vector:
        (vector := new_vector(size)).fill(0)
        return vector

    def add_rows(self, weights: Vector, rows: Vector, x: Vector, add: bool = True) -> None:
        """x += Σ weights[j] rows[j], or without `add`, x = that."""
        self._kernels.add_rows(weights, rows, x, add)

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

    # What ranks must agree on. One process has nobody to ask.

    def added(self, *numbers: float) -> list[float]:
        """Each number's sum over the ranks."""
        return list(numbers)

    def largest(self, *numbers: float) -> list[float]:
        """Each number's maximum over the ranks, or NaN if it is that on one."""
        return list(numbers)

    def offset(self, size: int) -> int:
        """The sum of the sizes on the ranks before this one."""
        return 0

    def common(self, value: float, name: str) -> float:
        """A number that the user gives on every rank. It is finite only if it is on all."""
        return value

    def check_same(self, settings: dict[str, Any]) -> None:
        """Refuse a setting that differs between ranks."""

    def evaluate(self, function: Callable[[Vector], T], x: Vector, refusal: type[Exception]) -> T:
        """function(x). If it raises `refusal` on one rank, that is raised on all."""
        return function(x)

    def clock(self) -> float:
        return perf_counter()

    def is_interrupted(self) -> bool:
        """Whether a Ctrl-C has been put off until the ranks can stop together."""
        return False

    def _noise_from(self, start: int, size: int) -> Vector:
        """A stretch of one endless sequence."""
        if not self._noise_start <= start <= self._noise_start + self._noise.size - size:
            stream, skipped = np.random.PCG64(0).advance(start // 8), start % 8
            words = stream.random_raw((skipped + size + 7) // 8).astype("<u8", copy=False)
            self._noise, self._noise_start = words.view(np.int8) | 1, start - skipped
        entries = self._noise[start - self._noise_start :][:size]
        return self.scale(1 / 74, entries, new_vector(size))  # type: ignore[arg-type]
