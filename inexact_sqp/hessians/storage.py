"""Where a secant matrix lives: in an array, or as its last few updates.

Both start from B₀ = γ M, with the metric M or the identity.
"""

from dataclasses import dataclass

import numpy as np

from ..algebra import Operator, Vector, VectorSpace
from ..evaluation import Resumable, State, entries
from .formula import Scale, scale_vector, secant

_LARGEST_ARRAY = 5000  # the order of the largest B to keep as an array: 200 MB [cap]


@dataclass(frozen=True)
class Pair:
    """B₊ s = y. The augmented scale (A.10) sees y and B s with `normal` = C AᵀA s added."""

    s: Vector
    y: Vector
    normal: Vector | None = None

    def factors(self, scale: Scale, bs: Vector, space: VectorSpace) -> tuple[Vector, Vector]:
        seen = (self.y, bs) if self.normal is None else (self.y + self.normal, bs + self.normal)
        return secant(self.s, self.y, bs, scale_vector(scale, self.s, *seen, space), space)


class Dense(Resumable):
    saved = entries("_matrix")

    def __init__(self, n: int, scale: Scale, metric: Operator | None, space: VectorSpace) -> None:
        if n > _LARGEST_ARRAY:
            raise ValueError(
                f"memory: expected a number for more than {_LARGEST_ARRAY:,} variables, since None "
                f"is an n × n array; got None for {n:,}"
            )
        self._scale, self._space = scale, space
        self._metric = np.eye(n)
        if metric:
            self._metric = np.array([metric.matvec(unit) for unit in self._metric])
        self.reset(1.0)

    def reset(self, initial: float) -> None:
        self._matrix = initial * self._metric

    def matvec(self, v: Vector) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):  # callers look for inf and NaN
            return self._matrix @ v

    def toarray(self) -> Vector:
        return self._matrix.copy()

    def add(self, pair: Pair, initial: float | None) -> None:
        """Update. `initial` is ignored: B₀ cannot be told from the rest any more."""
        half = np.outer(*pair.factors(self._scale, self.matvec(pair.s), self._space))
        self._matrix = self._matrix + (half + half.T)


class LimitedMemory:
    """B₀ plus the updates of the last `memory` pairs: four or five vectors for each.

    An update depends on the matrix before it, so all are made anew when B₀ changes or the oldest
    goes. That is O(n · memory²) work, the price of memory / 2 products.
    """

    def __init__(
        self, n: int, scale: Scale, metric: Operator | None, space: VectorSpace, memory: int
    ) -> None:
        self._scale, self._metric, self._space, self._memory = scale, metric, space, memory
        self._rows = np.empty((0, n))  # u₁, w₁, u₂, w₂, …
        self.reset(1.0)

    def reset(self, initial: float) -> None:
        self._initial, self._used = initial, 0
        self._pairs: list[Pair] = []

    def matvec(self, v: Vector) -> Vector:
        out = self._metric.matvec(v) if self._metric else v.copy()
        self._space.scale(self._initial, out, out)
        if self._used:
            rows = self._rows[: self._used]
            swapped = self._space.dots(rows, v).reshape(-1, 2)[:, ::-1].ravel()
            self._space.add_rows(swapped, rows, out)
        return out

    def toarray(self) -> Vector:
        matrix = np.array([self.matvec(unit) for unit in np.eye(self._rows.shape[1])])
        return (matrix + matrix.T) / 2

    def add(self, pair: Pair, initial: float | None) -> None:
        self._rebuild([*self._pairs, pair][-self._memory :], initial or self._initial)

    def save(self) -> State:
        pairs = {str(index): vars(pair) for index, pair in enumerate(self._pairs)}
        return {"initial": self._initial, "pairs": pairs}

    def restore(self, state: State) -> None:
        pairs = state.get("pairs", {})
        self._rebuild([Pair(**pairs[str(index)]) for index in range(len(pairs))], state["initial"])

    def _rebuild(self, pairs: list[Pair], initial: float) -> None:
        self._pairs, self._initial, self._used = pairs, initial, 0
        if len(self._rows) < 2 * len(pairs):
            self._rows = np.empty((2 * min(2 * len(pairs), self._memory), self._rows.shape[1]))
        for pair in pairs:
            factors = pair.factors(self._scale, self.matvec(pair.s), self._space)
            self._rows[self._used], self._rows[self._used + 1] = factors
            self._used += 2
