"""Sparse matrices in slices of 16 rows, a SIMD lane for each (Kreutzer and others, 2014).

CSR rows of two to ten entries are too short to vectorize. Here a slice stores the first entry of
each of its rows, then the second of each, and so on, padded with zeros. The entries below
the diagonal and those above are kept apart. Values are float32; all arithmetic is float64.

"Below" refers to a sweep order given by `groups`: row i belongs to the thread block
groups[i] // COLOURS and is swept with the colour groups[i] % COLOURS.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from inexact_sqp.checks import Vector
from inexact_sqp.jit import kernel, prefetch
from inexact_sqp.kernels import ONE, Csr, Indices

LANES = 16
COLOURS = 64
BELOW, ABOVE, OUTSIDE = 0, 1, 2
_AHEAD = 8  # slices


class Sliced(NamedTuple):
    rows: Indices  # the row of each lane; a slice that is not full repeats its last row
    pointers: Indices  # [side, s] is where slice s begins, in units of LANES
    columns: Indices
    values: NDArray[np.float32]


@kernel
def side(row_group: int, column_group: int) -> int:
    if row_group == column_group or row_group // COLOURS != column_group // COLOURS:
        return OUTSIDE
    return BELOW if column_group < row_group else ABOVE


def fill_slices(rows: NDArray[np.integer]) -> Indices:
    return np.pad(rows.astype(np.uint32), (0, -rows.size % LANES), "edge" if rows.size else "empty")


def pack(matrix: Csr, rows: Indices, groups: Indices | None = None) -> Sliced:
    """The given rows; with `groups`, negated and without the entries that are OUTSIDE."""
    pointers = _measure(*matrix[:2], rows, groups)
    size = int(pointers[-1, -1]) * LANES
    columns, values = np.empty(size, np.uint32), np.zeros(size, np.float32)
    _fill(*matrix, rows, groups, pointers, columns, values)
    return Sliced(rows, pointers, columns, values)


@kernel
def _measure(indptr: Indices, indices: Indices, rows: Indices, groups: Indices | None) -> Indices:
    pointers = np.zeros((2, rows.size // LANES + 1), np.uint32)
    for s in range(rows.size // LANES):
        most_below = most_above = 0
        for lane in range(LANES):
            i = rows[s * LANES + lane]
            below = above = 0
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                where = BELOW if groups is None else side(groups[i], groups[indices[k]])
                below += where == BELOW
                above += where == ABOVE
            most_below, most_above = max(most_below, below), max(most_above, above)
        pointers[BELOW, s + 1] = pointers[BELOW, s] + most_below
        pointers[ABOVE, s + 1] = pointers[ABOVE, s] + most_above
    for s in range(pointers.shape[1]):
        pointers[ABOVE, s] += pointers[BELOW, -1]
    return pointers


@kernel
def _fill(
    indptr: Indices,
    indices: Indices,
    data: Vector,
    rows: Indices,
    groups: Indices | None,
    pointers: Indices,
    columns: Indices,
    values: NDArray[np.float32],
) -> None:
    sign = 1.0 if groups is None else -1.0
    reached, following = np.empty(2, np.int64), np.empty(2, np.int64)
    for s in range(rows.size // LANES):
        reached[BELOW], reached[ABOVE] = pointers[BELOW, s], pointers[ABOVE, s]
        for lane in range(LANES):
            i = rows[s * LANES + lane]
            following[BELOW], following[ABOVE] = pointers[BELOW, s], pointers[ABOVE, s]
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                where = BELOW if groups is None else side(groups[i], groups[indices[k]])
                if where == OUTSIDE:
                    continue
                first = following[where] * LANES
                if following[where] == reached[where]:
                    # Padding reads an entry of x that is sure to be set, and this thread's own.
                    for other in range(LANES):
                        columns[first + other] = indices[k]
                    reached[where] += 1
                columns[first + lane], values[first + lane] = indices[k], sign * data[k]
                following[where] += 1


@kernel
def multiply(
    start: int,
    stop: int,
    matrix: Sliced,
    sides: tuple[int, int],
    x: Vector,
    b: Vector | None,
    scales: Vector | None,
    out: Vector,
) -> None:
    """out = scales · (b + matrix @ x) on the slices from `start` to `stop`, in either direction.

    Only the entries on `sides` (first, last) count. With out = x, this is a Gauss-Seidel sweep.
    """
    rows, pointers, columns, values = matrix
    lanes = np.uint64(LANES)
    totals = np.empty(LANES)
    step = 1 if stop >= start else -1
    for s in range(start, stop, step):
        first = np.uint64(s) * lanes
        # Hardware prefetching loses track of so many streams, above all of descending ones.
        prefetch(rows, (s + 2 * step * _AHEAD) * LANES)
        coming = min(max(s + step * _AHEAD, 0), rows.size // LANES - 1) * LANES
        for lane in range(0, LANES, 4):
            prefetch(out, rows[coming + lane])
            if b is not None:
                prefetch(b, rows[coming + lane])
        if scales is not None:
            prefetch(scales, coming)
            prefetch(scales, coming + LANES // 2)
        for lane in range(lanes):
            totals[lane] = 0.0 if b is None else b[rows[first + lane]]
        for where in range(sides[0], sides[1] + 1):
            begin, end = np.int64(pointers[where, s]), np.int64(pointers[where, s + 1])
            k = begin if step > 0 else end - 1  # one direction throughout, for the prefetcher
            for _ in range(end - begin):
                prefetch(values, (k + 4 * step * _AHEAD) * LANES)
                prefetch(columns, (k + 4 * step * _AHEAD) * LANES)
                at = np.uint64(k) * lanes
                for lane in range(lanes):
                    totals[lane] += values[at + lane] * x[columns[at + lane]]
                k += step
        if scales is not None:
            for lane in range(lanes):
                totals[lane] *= scales[first + lane]
        for lane in range(lanes):
            out[rows[first + lane]] = totals[lane]
