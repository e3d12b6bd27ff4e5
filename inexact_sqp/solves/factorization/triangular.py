"""Supernodal solves, for one vector or many. This imports numba: go through `switch`."""

from typing import Any, NamedTuple

import numpy as np

from ...algebra import Vector
from ...compiled.interleaved import (
    AS_THEY_ARE,
    BLOCK,
    Interleaved,
    Numbering,
    entry,
    gather_rows,
    minus,
    numbers_of,
    over,
    put,
    scatter_rows,
)
from ...compiled.jit import borrowing_piece, kernel, piece, reordering_piece
from ...compiled.team import spread, team_size
from .supernodes import Supernodes

_NARROW = 2  # columns, up to which a solve does not gather a panel's rows
_U = np.uint64  # unsigned indices spare numba's test for negative ones, and let loops vectorize
_GROUP = _U(4)  # columns of a panel that go through its rows together

_Triangles = tuple[Supernodes, Vector, Vector, Vector]


class SupernodalFactors(NamedTuple):
    """L Δ Uᵀ. They can be used as SciPy's `SuperLU` is."""

    nodes: Supernodes
    lower: Vector
    upper: Vector
    pivots: Vector
    tallest: int

    def solve(self, b: Vector, trans: str = "N") -> Vector:
        x = np.array(b.T, order="C", dtype=np.float64)
        self.solve_rows(x, AS_THEY_ARE, x, AS_THEY_ARE, trans == "T")
        return x.T

    def solve_rows(
        self, b: Vector, before: Numbering, out: Vector, after: Numbering, transposed: bool
    ) -> None:
        """For a vector, or for each row of an array. `out` may be b."""
        size = self.pivots.size
        b, solutions = np.ascontiguousarray(b).reshape(-1, size), out.reshape(-1, size)
        kind = BLOCK if len(b) > 1 else np.dtype(np.float64)
        parts = min(team_size(), -(-8 * len(b) // kind.itemsize))
        work = np.empty((parts, size + self.tallest), kind)
        sides = (self.upper, self.lower) if transposed else (self.lower, self.upper)
        triangles = self.nodes, *sides, self.pivots
        _solve(triangles, b, before, solutions, after, work, numbers_of(work))


@kernel
def _solve(triangles: _Triangles, *arguments: Any) -> None:
    spread(_solve_blocks, np.arange(len(arguments[-1]) + 1), (triangles, *arguments))


@piece
def _solve_blocks(
    part: int,
    _: int,
    triangles: _Triangles,
    b: Vector,
    before: Numbering,
    out: Vector,
    after: Numbering,
    work: Interleaved,
    numbers: Vector,
) -> None:
    """The threads take the blocks of rows in turns."""
    nodes, lower, upper, pivots = triangles
    size, width = pivots.size, numbers.shape[2]
    x, panel = work[part, :size], work[part, size:]
    for first in range(part * width, len(b), len(work) * width):
        gather_rows(0, size, b[first : first + width], before, numbers[part])
        _forward(nodes, lower, pivots, x, panel)
        _backward(nodes, upper, x, panel)
        scatter_rows(0, size, out[first : first + width], after, numbers[part])


@piece
def _forward(
    nodes: Supernodes, lower: Vector, pivots: Vector, x: Interleaved, work: Interleaved
) -> None:
    firsts, starts, rows, offsets, _ = nodes
    one = _U(1)
    for node in range(_U(offsets.size - 1)):
        first, start = _U(firsts[node]), _U(starts[node])
        width, height = _U(firsts[node + one]) - first, _U(starts[node + one]) - start
        if width <= _NARROW:
            for j in range(width):
                value, column = entry(x, first + j), _U(offsets[node]) + j * height
                put(x, first + j, over(value, pivots[first + j]))
                for i in range(j + one, height):
                    row = rows[start + i]
                    put(x, row, minus(entry(x, row), lower[column + i], value))
            continue
        for i in range(height):
            put(work, i, entry(x, rows[start + i]))
        for j in range(width):
            value, column = entry(work, j), _U(offsets[node]) + j * height
            put(x, first + j, over(value, pivots[first + j]))
            is_grouped = j < width - width % _GROUP
            for i in range(j + one, j - j % _GROUP + _GROUP if is_grouped else height):
                put(work, i, minus(entry(work, i), lower[column + i], value))
            if (j + one) % _GROUP == 0:
                _subtract_columns(lower, column, height, j, work)
        for i in range(width, height):
            put(x, rows[start + i], entry(work, i))


@reordering_piece
def _backward(nodes: Supernodes, upper: Vector, x: Interleaved, work: Interleaved) -> None:
    firsts, starts, rows, offsets, _ = nodes
    one, count = _U(1), _U(offsets.size - 1)
    for later in range(count):
        node = count - one - later
        first, start = _U(firsts[node]), _U(starts[node])
        width, height = _U(firsts[node + one]) - first, _U(starts[node + one]) - start
        for i in range(height):
            put(work, i, entry(x, rows[start + i]))
        for solved in range(width):
            j = width - one - solved
            column, is_grouped = _U(offsets[node]) + j * height, j < width - width % _GROUP
            if (j + one) % _GROUP == 0:
                _subtract_rows(upper, column, height, j, work)
            total = entry(work, j)
            for i in range(j + one, j - j % _GROUP + _GROUP if is_grouped else height):
                total = minus(total, upper[column + i], entry(work, i))
            put(work, j, total)
            put(x, first + j, total)


@borrowing_piece
def _subtract_columns(panel: Vector, last: Any, height: Any, j: Any, work: Interleaved) -> None:
    """Below row j, for the group of columns whose last is j and begins at `last`."""
    one, two, three = _U(1), _U(2), _U(3)
    a, b, c, d = entry(work, j - three), entry(work, j - two), entry(work, j - one), entry(work, j)
    for i in range(j + one, height):
        total = minus(entry(work, i), panel[last - three * height + i], a)
        total = minus(total, panel[last - two * height + i], b)
        put(work, i, minus(minus(total, panel[last - height + i], c), panel[last + i], d))


@reordering_piece
def _subtract_rows(panel: Vector, last: Any, height: Any, j: Any, work: Interleaved) -> None:
    """The transpose of that. Four sums at once do not wait for each other."""
    one, two, three = _U(1), _U(2), _U(3)
    a, b, c, d = entry(work, j - three), entry(work, j - two), entry(work, j - one), entry(work, j)
    for i in range(j + one, height):
        value = entry(work, i)
        a = minus(a, panel[last - three * height + i], value)
        b = minus(b, panel[last - two * height + i], value)
        c, d = minus(c, panel[last - height + i], value), minus(d, panel[last + i], value)
    put(work, j - three, a)
    put(work, j - two, b)
    put(work, j - one, c)
    put(work, j, d)
