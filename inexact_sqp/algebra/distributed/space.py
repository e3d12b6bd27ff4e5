"""`VectorSpace` on slices: each method works on its own, and then makes one reduction."""

import math
import time
import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..space import CANCELLED, Pair, VectorSpace
from ..types import Vector
from . import failure
from .ranks import Ranks

T = TypeVar("T")

_HUGE, _MEDIUM = 2.0**600, 1e140  # Blue's scale, and the largest norm that needs none
_GRACES, _CALLS = 12, 10  # how long a rank waits for the others to raise `CannotEvaluate` too
_SAME_VALUE = 1e-8  # of the largest so far, since ranks may add in different orders


class DistributedSpace(VectorSpace):
    def __init__(self, size: int, ranks: Ranks) -> None:
        super().__init__(size)
        self._own, self._ranks, self._reduce = VectorSpace(size), ranks, ranks.reduce
        self.rank, self.ranks = ranks.rank, ranks.size
        self._largest_value = self._longest_call = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return DistributedSpace, (self._size, self._ranks)

    def dot(self, x: Vector, y: Vector) -> float:
        return self.added(self._own.dot(x, y))[0]

    def dots(self, rows: Vector, x: Vector) -> Vector:
        return self._reduce("sum", self._own.dots(rows, x))

    def norm(self, x: Vector) -> float:
        return self.batch([], [x])[0]

    def batch(self, dots: Sequence[Pair], norms: Sequence[Vector] = ()) -> list[float]:
        own, count = self._own.batch(dots, norms), len(dots)
        sums = self.added(*own[:count], *(part for norm in own[count:] for part in _squares(norm)))
        return sums[:count] + [_root(*sums[at : at + 3]) for at in range(count, len(sums), 3)]

    def added(self, *numbers: float) -> list[float]:
        return self._reduce("sum", numbers).tolist()  # type: ignore[no-any-return]

    def largest(self, *numbers: float) -> list[float]:
        # What MPI's maximum does with NaN depends on the order of the ranks.
        is_nan = np.isnan(numbers)
        found = self._reduce("max", [*np.where(is_nan, 0.0, numbers), *is_nan]).reshape(2, -1)
        return np.where(found[1], math.nan, found[0]).tolist()  # type: ignore[no-any-return]

    def offset(self, size: int) -> int:
        sizes = self._reduce("sum", np.where(np.arange(self.ranks) == self.rank, size, 0))
        return int(sizes[: self.rank].sum())

    def orthogonalize(self, rows: Vector, is_twice: bool) -> tuple[Vector, float]:
        """In two reductions, each with ‖v‖²: Pythagoras tells what a subtraction leaves of it."""
        basis, v = rows[:-1], rows[-1]
        first, left = self._projections(rows)
        if not np.isfinite(first).all():
            return first, math.nan
        square = self._kernels.add_rows(-first, basis, v, True)
        if not (is_twice or left < CANCELLED * math.hypot(*first)):
            return first, math.sqrt(self.added(square)[0])
        second, left = self._projections(rows)
        self.add_rows(-second, basis, v)
        return first + second, left

    def common(self, value: float, name: str) -> float:
        high, low = self.largest(value, -value)
        if not math.isfinite(high + low):
            return high if high == -low else math.nan
        self._largest_value = max(self._largest_value, high, low)
        if high + low > _SAME_VALUE * self._largest_value:
            raise ValueError(
                f"{name}: expected the global value on every rank, got values from {-low:.9g} to "
                f"{high:.9g}. Add the ranks' parts with comm.allreduce"
            )
        return high

    def check_same(self, settings: dict[str, Any]) -> None:
        codes = [zlib.crc32(repr(value).encode()) for value in settings.values()]
        found = self.largest(*codes, *(-code for code in codes))
        for name, high, low in zip(settings, found, found[len(codes) :], strict=False):
            if high != -low:
                raise ValueError(
                    f"{name}: expected the same on every rank, got {settings[name]!r} on rank "
                    f"{self.rank} and something else on another"
                )

    def evaluate(self, function: Callable[[Vector], T], x: Vector, refusal: type[Exception]) -> T:
        began = time.perf_counter()
        try:
            value = function(x)
        except refusal as error:
            try:
                self._reduce("sum", [1], _GRACES * failure.GRACE + _CALLS * self._longest_call)
            except TimeoutError:
                raise RuntimeError(
                    f"{refusal.__name__} was raised on some ranks, and the others seem to wait for "
                    "them. Raise it after the function's last collective call, or on every rank"
                ) from error
            raise
        if self.any(False):
            raise refusal("on another rank")
        self._longest_call = max(self._longest_call, time.perf_counter() - began)
        return value

    def clock(self) -> float:
        return self._ranks.clock

    def is_interrupted(self) -> bool:
        return self._ranks.heed_interrupt()

    def _projections(self, rows: Vector) -> tuple[Vector, float]:
        """Those of the last row on the others, and the length of the rest of it."""
        products = self.dots(rows, rows[-1])
        projected = math.hypot(*products[:-1])
        return products[:-1], math.sqrt(max(float(products[-1]) - projected * projected, 0.0))


def _squares(norm: float) -> tuple[float, float, float]:
    """Blue's (1978) three sums, so that a square neither underflows nor overflows."""
    if norm < 1 / _MEDIUM:
        return (norm * _HUGE) ** 2, 0.0, 0.0
    return (0.0, norm * norm, 0.0) if norm < _MEDIUM else (0.0, 0.0, (norm / _HUGE) ** 2)


def _root(small: float, medium: float, large: float) -> float:
    return math.hypot(math.sqrt(small) / _HUGE, math.sqrt(medium), math.sqrt(large) * _HUGE)
