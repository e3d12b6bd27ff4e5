"""Compiled twins of `numpy_kernels`, and sparse products.

Sums are taken chunk by chunk and the chunks are added in a fixed order, so no result depends on
the number of threads or on their timing. Loops run over slices or unsigned indices, which spares
numba's test for negative indices and lets them vectorize.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .jit import allocating_kernel, kernel, piece, prefetch, reordering_piece
from .numpy_kernels import Vector
from .team import partition, spread

Indices: TypeAlias = NDArray[np.unsignedinteger]
Csr: TypeAlias = tuple[Indices, Indices, Vector]  # row pointers, columns, values

CHUNK = 2048  # a few chunks fit the first-level cache
ONE = np.uint64(1)
_AHEAD = 256  # matrix entries


@kernel
def dot(x: Vector, y: Vector) -> float:
    parts = np.empty(-(-x.size // CHUNK))
    spread(_chunk_dots, partition(parts.size, 2 * x.size), (x, y, parts))
    return _sum(parts)


def dots(rows: Vector, x: Vector) -> Vector:
    _find_dots(rows, x, totals := np.empty(len(rows)))
    return totals


@kernel
def _find_dots(rows: Vector, x: Vector, totals: Vector) -> None:
    parts = np.empty((len(rows), -(-x.size // CHUNK)))
    spread(_dots, partition(parts.shape[1], rows.size + x.size), (rows, x, parts))
    for j in range(len(rows)):
        totals[j] = _sum(parts[j])


@kernel
def scale(a: float, x: Vector, out: Vector) -> None:
    spread(_scale, partition(x.size, x.size), (a, x, out))


@kernel
def axpy(a: float, x: Vector, y: Vector) -> None:
    spread(_axpy, partition(x.size, x.size), (a, x, y))


@kernel
def combine(a: float, x: Vector, b: float, y: Vector, out: Vector) -> None:
    spread(_combine, partition(x.size, x.size), (a, x, b, y, out))


@kernel
def multiply(a: float, diagonal: Vector, x: Vector, out: Vector, add: bool) -> None:
    spread(_multiply, partition(x.size, x.size), (a, diagonal, x, out, add))


@kernel
def add_rows(weights: Vector, rows: Vector, x: Vector, add: bool) -> float:
    parts = np.empty(-(-x.size // CHUNK))
    spread(_add_rows, partition(parts.size, rows.size + x.size), (weights, rows, x, add, parts))
    return _sum(parts)


@kernel
def recur(
    a: float, new: Vector, b: float, last: Vector, c: float, older: Vector, step: float, x: Vector
) -> None:
    spread(_recur, partition(x.size, 2 * x.size), ((a, b, c, step), new, last, older, x))


def csr_arrays(matrix: Any) -> Csr:
    """Views of a CSR matrix's arrays as the kernels want them."""
    indices = np.ascontiguousarray(matrix.indices)
    unsigned = f"u{indices.itemsize}"
    pointers = np.ascontiguousarray(matrix.indptr, indices.dtype).view(unsigned)
    return pointers, indices.view(unsigned), np.ascontiguousarray(matrix.data)


@kernel
def product(a: float, matrix: Csr, x: Vector, out: Vector, add: bool) -> None:
    """out = a · matrix @ x, or with `add`, out += that."""
    spread(_product, partition(out.size, 2 * matrix[2].size), (a, matrix, x, out, add))


def diagonal(matrix: Csr) -> Vector:
    """Of a square matrix."""
    _find_diagonal(matrix, out := np.empty(matrix[0].size - 1))
    return out


@kernel
def _find_diagonal(matrix: Csr, out: Vector) -> None:
    spread(_diagonal, partition(out.size, 2 * matrix[2].size), (matrix, out))


@allocating_kernel
def column_blocks(matrix: Csr, columns: int) -> Indices:
    """A range of columns for each thread, and for each range the rows that touch it."""
    edges = partition(columns, 2 * matrix[2].size)
    blocks = np.empty((edges.size - 1, 4), dtype=np.uint64)
    spread(_find_rows, np.arange(edges.size), (matrix[0], matrix[1], edges, blocks))
    return blocks


@kernel
def transposed_product(
    a: float, matrix: Csr, blocks: Indices, x: Vector, out: Vector, add: bool
) -> None:
    """The same for the transpose, with no copy of it: a thread writes only to its own columns."""
    spread(_transposed_product, np.arange(len(blocks) + 1), (blocks, a, matrix, x, out, add))


@reordering_piece
def _sum(x: Vector) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i]
    return total


@reordering_piece
def _dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


@piece
def _chunk_dots(start: int, stop: int, x: Vector, y: Vector, parts: Vector) -> None:
    for k in range(start, stop):
        parts[k] = _dot(x[k * CHUNK : (k + 1) * CHUNK], y[k * CHUNK : (k + 1) * CHUNK])


@piece
def _dots(start: int, stop: int, rows: Vector, x: Vector, parts: Vector) -> None:
    for k in range(start, stop):
        low, high = k * CHUNK, (k + 1) * CHUNK
        for j in range(len(rows)):
            parts[j, k] = _dot(rows[j, low:high], x[low:high])


@piece
def _scale(start: int, stop: int, a: float, x: Vector, out: Vector) -> None:
    if x.ctypes.data == out.ctypes.data:  # or the vectorizer sees an overlap and gives up
        for i in range(np.uint64(start), np.uint64(stop)):
            out[i] *= a
    else:
        for i in range(np.uint64(start), np.uint64(stop)):
            out[i] = a * x[i]


@piece
def _axpy(start: int, stop: int, a: float, x: Vector, y: Vector) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        y[i] += a * x[i]


@piece
def _combine(start: int, stop: int, a: float, x: Vector, b: float, y: Vector, out: Vector) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = a * x[i] + b * y[i]


@piece
def _multiply(
    start: int, stop: int, a: float, diagonal: Vector, x: Vector, out: Vector, add: bool
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = a * diagonal[i] * x[i] + (out[i] if add else 0.0)


@piece
def _add_rows(
    start: int, stop: int, weights: Vector, rows: Vector, x: Vector, add: bool, parts: Vector
) -> None:
    for k in range(start, stop):
        low, high = k * CHUNK, min((k + 1) * CHUNK, x.size)
        if not add:
            _scale(low, high, weights[0], rows[0], x)
        for j in range(not add, len(rows)):
            _axpy(low, high, weights[j], rows[j], x)
        parts[k] = _dot(x[low:high], x[low:high])


@piece
def _recur(
    start: int,
    stop: int,
    weights: tuple[float, float, float, float],
    new: Vector,
    last: Vector,
    older: Vector,
    x: Vector,
) -> None:
    a, b, c, step = weights
    for i in range(np.uint64(start), np.uint64(stop)):
        direction = a * new[i] + b * last[i] + c * older[i]
        older[i] = direction
        x[i] += step * direction


@piece
def _product(
    start: int, stop: int, a: float, matrix: Csr, x: Vector, out: Vector, add: bool
) -> None:
    indptr, indices, data = matrix
    for i in range(np.uint64(start), np.uint64(stop)):
        prefetch(data, indptr[i] + _AHEAD)
        prefetch(indices, indptr[i] + _AHEAD)
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            total += data[k] * x[indices[k]]
        out[i] = a * total + (out[i] if add else 0.0)


@piece
def _diagonal(start: int, stop: int, matrix: Csr, out: Vector) -> None:
    indptr, indices, data = matrix
    for i in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            if indices[k] == i:
                total += data[k]
        out[i] = total


@piece
def _find_rows(
    block: int, _: int, indptr: Indices, indices: Indices, edges: Any, blocks: Indices
) -> None:
    blocks[block, 0], blocks[block, 1] = edges[block], edges[block + 1]
    low, high = blocks[block, 0], blocks[block, 1]
    first, last = 0, np.int64(indptr[-1])
    while first < last and not low <= indices[first] < high:
        first += 1
    while last > first and not low <= indices[last - 1] < high:
        last -= 1
    top, bottom = 0, indptr.size - 1
    while top < bottom and indptr[top + 1] <= first:
        top += 1
    while bottom > top and indptr[bottom - 1] >= last:
        bottom -= 1
    blocks[block, 2], blocks[block, 3] = top, bottom


@piece
def _transposed_product(
    block: int, _: int, blocks: Indices, a: float, matrix: Csr, x: Vector, out: Vector, add: bool
) -> None:
    indptr, indices, data = matrix
    low, high = blocks[block, 0], blocks[block, 1]
    if not add:
        for j in range(low, high):
            out[j] = 0.0
    for i in range(blocks[block, 2], blocks[block, 3]):
        prefetch(data, indptr[i] + _AHEAD)
        prefetch(indices, indptr[i] + _AHEAD)
        value = a * x[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            if low <= indices[k] < high:
                out[indices[k]] += data[k] * value
