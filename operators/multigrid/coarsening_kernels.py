"""Compiled stand-ins for the two slowest parts of a coarsening."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from inexact_sqp.jit import kernel, partition, spread
from inexact_sqp.kernels import ONE, Csr, Indices, csr_arrays


def greedy_splitting(strong: Any) -> NDArray[np.int32]:
    """Row by row, a point is coarse unless it can interpolate from an earlier one.

    On a mesh numbered by place that is as good as Ruge and Stüben's choice, and sparser in 3D.
    """
    return _greedy_splitting(*csr_arrays(strong)[:2])


def triple_product(r: Any, a: Any, p: Any) -> Any:
    """R A P in threads, a row at a time, so that R A is never stored."""
    size, factors = r.shape[0], (csr_arrays(r), csr_arrays(a), csr_arrays(p))
    indptr = np.zeros(size + 1, np.int64)
    parts: dict[int, list[Any]] = {}

    def compute(start: int, stop: int) -> None:
        parts[start] = pieces = []
        room = a.nnz * (stop - start) // size + size  # enough, as a rule, in two goes
        while start < stop:
            indices, data = np.empty(room, np.uint32), np.empty(room)
            start, count = _triple_rows(start, stop, *factors, indptr[1:], indices, data)
            pieces.append((indices[:count].view(np.int32), data[:count]))

    spread(compute, partition(size, 8 * a.nnz))
    pieces = [piece for start in sorted(parts) for piece in parts[start]]
    indices, data = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    pointers = np.cumsum(indptr).astype(np.int32 if data.size < 2**31 else np.int64)
    return sparse.csr_array((data, indices, pointers), shape=(size, size))


@kernel
def _greedy_splitting(indptr: Indices, indices: Indices) -> NDArray[np.int32]:
    is_coarse = np.zeros(indptr.size - 1, np.int32)
    for i in range(np.uint64(is_coarse.size)):
        coarse_neighbours = 0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            coarse_neighbours += is_coarse[indices[k]]
        is_coarse[i] = coarse_neighbours == 0 and indptr[i + ONE] > indptr[i]
    return is_coarse


@kernel
def _triple_rows(
    start: int, stop: int, r: Csr, a: Csr, p: Csr, lengths: Any, indices: Indices, data: Any
) -> tuple[int, int]:
    """Fill in rows while there is room. Returns the next row, and the entries written."""
    fine, coarse = a[0].size - 1, lengths.size
    # Dense sums for one row of R A and one of R A P, the columns in use, and flags for those.
    ra = np.zeros(fine), np.empty(fine + 1, np.uint32), np.zeros(fine, np.uint8)
    rap = np.zeros(coarse), np.empty(coarse + 1, np.uint32), np.zeros(coarse, np.uint8)
    count = np.uint64(0)
    for row in range(np.uint64(start), np.uint64(stop)):
        ra_used = rap_used = np.uint64(0)
        for k in range(np.uint64(r[0][row]), np.uint64(r[0][row + ONE])):
            weight, i = r[2][k], r[1][k]
            for e in range(np.uint64(a[0][i]), np.uint64(a[0][i + ONE])):
                j = a[1][e]
                ra[0][j] += weight * a[2][e]
                ra[1][ra_used] = j  # kept only if it is new: a branch would be mispredicted
                ra_used += ONE - ra[2][j]
                ra[2][j] = 1
        for k in range(ra_used):
            i = ra[1][k]
            weight, ra[0][i], ra[2][i] = ra[0][i], 0.0, 0
            if weight == 0:
                continue
            for e in range(np.uint64(p[0][i]), np.uint64(p[0][i + ONE])):
                j = p[1][e]
                rap[0][j] += weight * p[2][e]
                rap[1][rap_used] = j
                rap_used += ONE - rap[2][j]
                rap[2][j] = 1
        if count + rap_used > data.size:
            return np.int64(row), np.int64(count)  # type: ignore[return-value]
        first = count
        for k in range(rap_used):
            j = rap[1][k]
            indices[count], data[count] = j, rap[0][j]
            count += np.uint64(rap[0][j] != 0)
            rap[0][j], rap[2][j] = 0.0, 0
        lengths[row] = count - first
    return stop, np.int64(count)  # type: ignore[return-value]
