"""Compiled, threaded stand-ins for the slowest parts of a coarsening."""

from typing import Any

import numpy as np
from scipy import sparse

from ...algebra import Mask, Vector
from ...compiled.jit import kernel, piece
from ...compiled.kernels import ONE, Csr, Indices, csr_arrays
from ...compiled.team import Edges, partition, spread


def greedy_interpolation(matrix: Any, strong: float) -> tuple[Any, Mask, Mask]:
    """Direct interpolation P, and its coarse points: those that cannot use an earlier one.

    On a mesh numbered by place that is as good as Ruge and Stüben's choice, and sparser in 3D.
    The second mask has the points that use all their neighbours, where A P vanishes.
    """
    a, size = csr_arrays(matrix), matrix.shape[0]
    limits, numbers, pointers = (
        np.empty(size),
        np.empty(size, np.uint32),
        np.zeros(size + 1, np.uint32),
    )
    is_coarse, is_exact = np.zeros((2, size), np.bool_)
    _choose_points(a, strong, limits, is_coarse, numbers, pointers)
    p = pointers, np.empty(pointers[-1], np.uint32), np.empty(pointers[-1])
    _find_weights(a, limits, is_coarse, numbers, p, is_exact)
    return _as_scipy(p, int(np.count_nonzero(is_coarse))), is_coarse, is_exact


def triple_product(r: Any, a: Any, p: Any, vanishes: Mask | None = None) -> Any:
    """R A P a row at a time, so that R A is never stored. Rows where A P `vanishes` are skipped."""
    vanishes = np.zeros(a.shape[0], np.bool_) if vanishes is None else vanishes
    factors = csr_arrays(r), csr_arrays(a), csr_arrays(p), vanishes
    indptr = np.zeros(r.shape[0] + 1, np.int64)
    _count_product(*factors, p.shape[1], indptr[1:])
    np.cumsum(indptr, out=indptr)
    product = indptr, np.empty(indptr[-1], np.uint32), np.empty(indptr[-1])
    _fill_product(*factors, p.shape[1], product)
    return _as_scipy(product, p.shape[1])


def _as_scipy(arrays: Any, columns: int) -> Any:
    indptr, indices, data = arrays
    if data.size > np.iinfo(np.int32).max:
        raise ValueError(f"multigrid: expected levels of fewer than 2³¹ entries, got {data.size}")
    parts = data, indices.view(np.int32), indptr.astype(np.int32)
    return sparse.csr_array(parts, shape=(indptr.size - 1, columns))


@kernel
def _choose_points(
    a: Csr, strong: float, limits: Vector, is_coarse: Mask, numbers: Indices, pointers: Indices
) -> None:
    (indptr, indices, data), size, count = a, limits.size, 0
    edges = partition(size, 2 * data.size)
    spread(_find_limits, edges, (a, strong, limits))
    for i in range(np.uint64(size)):
        is_served = limits[i] == 0  # with no strong coupling, smoothing is enough
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            is_served |= is_coarse[indices[k]] & (data[k] <= limits[i])
        is_coarse[i], numbers[i] = not is_served, count
        count += not is_served
    spread(_count_weights, edges, (a, limits, is_coarse, pointers[1:]))
    for row in range(size):
        pointers[row + 1] += pointers[row]


@kernel
def _find_weights(
    a: Csr, limits: Vector, is_coarse: Mask, numbers: Indices, p: Csr, is_exact: Mask
) -> None:
    edges = partition(limits.size, 2 * a[2].size)
    spread(_fill_weights, edges, (a, limits, is_coarse, numbers, p, is_exact))


@piece
def _find_limits(start: int, stop: int, a: Csr, strong: float, limits: Vector) -> None:
    """An entry at or below its row's limit is a strong coupling."""
    indptr, indices, data = a
    for i in range(np.uint64(start), np.uint64(stop)):
        least = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            least = min(least, data[k] if indices[k] != i else 0.0)
        limits[i] = strong * least


@piece
def _count_weights(
    start: int, stop: int, a: Csr, limits: Vector, is_coarse: Mask, counts: Indices
) -> None:
    indptr, indices, data = a
    for i in range(np.uint64(start), np.uint64(stop)):
        count = int(is_coarse[i])
        if not is_coarse[i] and limits[i] < 0:
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                count += is_coarse[indices[k]] & (data[k] <= limits[i])
        counts[i] = count


@piece
def _fill_weights(
    start: int,
    stop: int,
    a: Csr,
    limits: Vector,
    is_coarse: Mask,
    numbers: Indices,
    p: Csr,
    is_exact: Mask,
) -> None:
    """The strong couplings stand for all negative ones; positive ones go to the diagonal."""
    (indptr, indices, data), (pointers, columns, weights) = a, p
    for i in range(np.uint64(start), np.uint64(stop)):
        at = first = np.uint64(pointers[i])
        if is_coarse[i]:
            columns[at], weights[at] = numbers[i], 1.0
        elif limits[i] < 0:
            diagonal = negative = used = 0.0
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                j, value = indices[k], data[k]
                if j == i or value > 0:
                    diagonal += value
                else:
                    negative += value
                if is_coarse[j] & (value <= limits[i]):
                    columns[at], weights[at] = numbers[j], value
                    used, at = used + value, at + ONE
            is_exact[i] = at - first + ONE == indptr[i + ONE] - indptr[i]
            factor = -negative / (used * diagonal)
            for k in range(first, at):
                weights[k] *= factor


@kernel
def _count_product(r: Csr, a: Csr, p: Csr, skipped: Mask, width: int, lengths: Edges) -> None:
    spread(_count_rows, partition(lengths.size, 8 * a[2].size), (r, a, p, skipped, width, lengths))


@kernel
def _fill_product(r: Csr, a: Csr, p: Csr, skipped: Mask, width: int, out: Any) -> None:
    spread(_fill_rows, partition(r[0].size - 1, 8 * a[2].size), (r, a, p, skipped, width, out))


@piece
def _count_rows(
    start: int, stop: int, r: Csr, a: Csr, p: Csr, skipped: Mask, width: int, lengths: Edges
) -> None:
    # The latest row, counted from 1, in which each column of R A and of R A P was met.
    met, coarse_met = np.zeros(p[0].size - 1, np.uint32), np.zeros(width, np.uint32)
    for row in range(np.uint64(start), np.uint64(stop)):
        mark, count = np.uint32(row + ONE), 0
        for k in range(np.uint64(r[0][row]), np.uint64(r[0][row + ONE])):
            if skipped[r[1][k]]:
                continue
            for e in range(np.uint64(a[0][r[1][k]]), np.uint64(a[0][r[1][k] + ONE])):
                i = a[1][e]
                if met[i] != mark:
                    met[i] = mark
                    for f in range(np.uint64(p[0][i]), np.uint64(p[0][i + ONE])):
                        count += coarse_met[p[1][f]] != mark
                        coarse_met[p[1][f]] = mark
        lengths[row] = count


@piece
def _fill_rows(
    start: int, stop: int, r: Csr, a: Csr, p: Csr, skipped: Mask, width: int, out: Any
) -> None:
    (indptr, indices, data), fine = out, p[0].size - 1
    # One row of R A, counted from 1, and the place of each column in it and in the output.
    columns, sums = np.empty(fine + 1, np.uint32), np.empty(fine + 1)
    places, coarse_places = np.zeros(fine, np.uint32), np.zeros(width, np.uint32)
    for row in range(np.uint64(start), np.uint64(stop)):
        used, first = np.uint64(0), np.uint64(indptr[row])
        for k in range(np.uint64(r[0][row]), np.uint64(r[0][row + ONE])):
            i, weight = r[1][k], r[2][k]
            if skipped[i]:
                continue
            for e in range(np.uint64(a[0][i]), np.uint64(a[0][i + ONE])):
                j = a[1][e]
                if places[j]:
                    sums[places[j]] += weight * a[2][e]
                else:
                    used += ONE
                    places[j], columns[used], sums[used] = used, j, weight * a[2][e]
        end = first
        for k in range(ONE, used + ONE):
            i, weight = columns[k], sums[k]
            places[i] = 0
            for e in range(np.uint64(p[0][i]), np.uint64(p[0][i + ONE])):
                j = p[1][e]
                if coarse_places[j] > first:
                    data[coarse_places[j] - ONE] += weight * p[2][e]
                else:
                    indices[end], data[end] = j, weight * p[2][e]
                    end += ONE
                    coarse_places[j] = end
