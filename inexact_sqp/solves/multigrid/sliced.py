"""Sparse matrices in slices of 16 rows, a SIMD lane for each (Kreutzer and others, 2014).

CSR rows of two to ten entries are too short to vectorize. Here a slice stores the first entry of
each of its rows, then the second of each, and so on, padded with zeros. The entries on
the two sides of a sweep's order are kept apart. Values are float32; all arithmetic is float64.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...algebra import Vector
from ...compiled.jit import kernel, piece, prefetch
from ...compiled.kernels import ONE, Csr, Indices
from ...compiled.team import partition, spread
from .colours import ABOVE, BELOW, OUTSIDE, side
from .lanes import LANES, Pairs, gather, load, multiply_add, scatter, uncoupled, zeros

_AHEAD = 8  # slices
_UNSET = np.uint32(2**32 - 1)


class Sliced(NamedTuple):
    rows: Indices  # the row of each lane; a slice that is not full repeats its last row
    pointers: Indices  # [side, s] is where slice s begins, in units of LANES
    columns: Indices
    values: NDArray[np.float32]


class Diagonal(NamedTuple):
    """D, lane by lane. For pairs it has the blocks [[1, p], [q, 1]] / scale."""

    scales: Vector  # 1/D; a row with a zero diagonal has 0, and is not smoothed
    coupling: Pairs  # (p, q) in single precision, or empty


def all_rows(size: int) -> Indices:
    return np.minimum(np.arange(size + -size % LANES), size - 1).astype(np.uint32)


def pack(matrix: Csr, rows: Indices, groups: Indices, is_swept: bool) -> Sliced:
    """The given rows. `groups` has each column's side, unless the matrix `is_swept`.

    Then they are those of its sweep, and the entries are negated, and dropped if OUTSIDE.
    """
    widths = np.zeros((2, rows.size // LANES + 1), np.uint32)
    _find_widths(matrix, rows, groups, is_swept, widths)
    pointers = np.cumsum(widths, dtype=np.uint32).reshape(widths.shape)
    size = int(pointers[-1, -1]) * LANES
    sliced = Sliced(rows, pointers, np.empty(size, np.uint32), np.empty(size, np.float32))
    _find_entries(matrix, groups, is_swept, sliced)
    return sliced


@kernel
def _find_widths(matrix: Csr, rows: Indices, groups: Indices, is_swept: bool, out: Indices) -> None:
    edges = partition(rows.size // LANES, 8 * matrix[2].size)
    spread(_measure, edges, (matrix[0], matrix[1], rows, groups, is_swept, out))


@kernel
def _find_entries(matrix: Csr, groups: Indices, is_swept: bool, out: Sliced) -> None:
    edges = partition(out.rows.size // LANES, 8 * matrix[2].size)
    spread(_fill, edges, (*matrix, groups, is_swept, out))


@piece
def _side_of(i: int, j: int, groups: Indices, is_swept: bool) -> int:
    return side(groups[i], groups[j]) if is_swept else int(groups[j])


@piece
def _measure(
    start: int,
    stop: int,
    indptr: Indices,
    indices: Indices,
    rows: Indices,
    groups: Indices,
    is_swept: bool,
    widths: Indices,
) -> None:
    for s in range(start, stop):
        most_below = most_above = 0
        for lane in range(LANES):
            i = rows[s * LANES + lane]
            below = above = 0
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                where = _side_of(i, indices[k], groups, is_swept)
                below += where == BELOW
                above += where == ABOVE
            most_below, most_above = max(most_below, below), max(most_above, above)
        widths[BELOW, s + 1], widths[ABOVE, s + 1] = most_below, most_above


@piece
def _fill(
    start: int,
    stop: int,
    indptr: Indices,
    indices: Indices,
    data: Vector,
    groups: Indices,
    is_swept: bool,
    out: Sliced,
) -> None:
    rows, pointers, columns, values = out
    sign, lanes = -1.0 if is_swept else 1.0, np.uint64(LANES)
    for s in range(start, stop):
        for lane in range(lanes):
            i = rows[np.uint64(s) * lanes + lane]
            below, above = pointers[BELOW, s] * lanes + lane, pointers[ABOVE, s] * lanes + lane
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                where = _side_of(i, indices[k], groups, is_swept)
                if where != OUTSIDE:
                    at = below if where == BELOW else above
                    columns[at], values[at] = indices[k], sign * data[k]
                    below += lanes * np.uint64(where == BELOW)
                    above += lanes * np.uint64(where == ABOVE)
            for where, first in ((BELOW, below), (ABOVE, above)):
                for at in range(first, pointers[where, s + 1] * lanes, lanes):
                    columns[at], values[at] = _UNSET, 0.0
        # Padding reads an entry of x that is sure to be set, and this thread's own.
        for where in (BELOW, ABOVE):
            for k in range(np.uint64(pointers[where, s]), np.uint64(pointers[where, s + 1])):
                least = _UNSET
                for at in range(k * lanes, (k + ONE) * lanes):
                    least = min(least, columns[at])
                for at in range(k * lanes, (k + ONE) * lanes):
                    columns[at] = least if columns[at] == _UNSET else columns[at]


@piece
def multiply(
    start: int,
    stop: int,
    matrix: Sliced,
    sides: tuple[int, int],
    x: Vector | Pairs,
    b: Vector | Pairs,
    diagonal: Diagonal,
    out: Vector | Pairs,
) -> None:
    """out = D⁻¹ (b + matrix @ x) on the slices from `start` to `stop`, in either direction.

    Only the entries on `sides` (first, last) count. With out = x, this is a Gauss-Seidel sweep.
    An empty b stands for zero and an empty D for the identity, so that one compilation serves all.
    """
    (rows, pointers, columns, values), (scales, coupling) = matrix, diagonal
    lanes = np.uint64(LANES)
    step = 1 if stop >= start else -1
    for s in range(start, stop, step):
        first = np.uint64(s) * lanes
        # Hardware prefetching loses track of so many streams, above all of descending ones.
        prefetch(rows, (s + 2 * step * _AHEAD) * LANES)
        coming = min(max(s + step * _AHEAD, 0), rows.size // LANES - 1) * LANES
        for lane in range(0, LANES, max(32 // out.itemsize, 1)):
            prefetch(out, rows[coming + lane])
            if b.size:
                prefetch(b, rows[coming + lane])
        if scales.size:
            prefetch(scales, coming)
            prefetch(scales, coming + LANES // 2)
        if coupling.size:
            prefetch(coupling, coming)
            prefetch(coupling, coming + LANES // 2)
        totals = gather(b, rows, first) if b.size else zeros(x)
        for where in range(sides[0], sides[1] + 1):
            begin, end = np.int64(pointers[where, s]), np.int64(pointers[where, s + 1])
            k = begin if step > 0 else end - 1  # one direction throughout, for the prefetcher
            for _ in range(end - begin):
                prefetch(values, (k + 4 * step * _AHEAD) * LANES)
                prefetch(columns, (k + 4 * step * _AHEAD) * LANES)
                at = np.uint64(k) * lanes
                totals = multiply_add(load(values, at), gather(x, columns, at), totals)
                k += step
        if scales.size:
            totals = multiply_add(load(scales, first), totals, zeros(x))
        if coupling.size:
            totals = uncoupled(load(coupling, first), totals)
        scatter(out, rows, first, totals)
