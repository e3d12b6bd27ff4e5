"""A multigrid level in compiled, threaded kernels.

Each thread sweeps its own block of rows. The matrix is split as D + L + U + O, where L and U are
the triangles inside the blocks and O couples the blocks. O is applied only between sweeps, so no
thread reads what another is writing and the cycle is the same on every run. After a forward sweep
from zero the residual is −(U + O) x, so a whole visit reads the matrix just twice.
"""

from typing import Any

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.jit import kernel, partition, spread
from inexact_sqp.kernels import ONE, Csr, Indices, csr_arrays, product


class CompiledLevel:
    def __init__(self, matrix: Any, prolongation: Any, restriction: Any) -> None:
        size = matrix.shape[0]
        self._edges = partition(size, 3 * matrix.nnz)
        edges = np.array(self._edges, dtype=np.uint64)
        diagonal, lower, upper, (rows, columns, values) = _split(csr_arrays(matrix), edges)
        # O enters as in Jacobi's method, which diverges where O outweighs D: there, move some
        # of it onto the diagonal (the ℓ1 smoother of Baker, Falgout, Kolev and Yang, 2011).
        weights = np.abs(values)
        outer = np.maximum(np.bincount(rows, weights, size), np.bincount(columns, weights, size))
        excess = np.copysign(np.maximum(1.5 * outer - np.abs(diagonal), 0) / 2, diagonal)
        raised = np.flatnonzero(excess).astype(rows.dtype)
        diagonal += excess
        self._triangles = np.divide(1, diagonal, out=diagonal, where=diagonal != 0), lower, upper
        rows, columns = np.append(rows, raised), np.append(columns, raised)
        order = np.argsort(rows, kind="stable")
        self._outer = rows[order], columns[order], np.append(values, -excess[raised])[order]
        self._outer_edges = [0, rows.size]
        if len(partition(size, 3 * rows.size)) > 2:  # rows are numbered with no regard to place
            self._outer_edges = np.searchsorted(self._outer[0], edges).tolist()
        self._prolongation, self._restriction = csr_arrays(prolongation), csr_arrays(restriction)
        self._coarse_size = restriction.shape[0]

    def descend(self, b: Vector) -> tuple[Vector, Vector]:
        x, residual, coarse = np.empty_like(b), np.empty_like(b), np.empty(self._coarse_size)
        spread(_sweep_forward, self._edges, *self._triangles, b, x, residual)
        spread(_subtract_outer, self._outer_edges, *self._outer, x, residual)
        product(self._restriction, residual, coarse)
        return x, coarse

    def ascend(self, b: Vector, x: Vector, correction: Vector) -> None:
        product(self._prolongation, correction, x, add=True)
        spread(_subtract_outer, self._outer_edges, *self._outer, x, b)
        spread(_sweep_backward, self._edges, *self._triangles, b, x)


@kernel
def _split(matrix: Csr, edges: Indices) -> tuple[Vector, Csr, Csr, Csr]:
    """D, L and U in CSR, and O as (rows, columns, values). Column order within a row is free."""
    indptr, indices, data = matrix
    size = indptr.size - 1
    lower_ptr, upper_ptr = np.zeros_like(indptr), np.zeros_like(indptr)
    below = above = outside = 0
    for t in range(edges.size - 1):
        for i in range(edges[t], edges[t + 1]):
            for k in range(indptr[i], indptr[i + ONE]):
                j = indices[k]
                below += edges[t] <= j < i
                above += i < j < edges[t + 1]
                outside += not edges[t] <= j < edges[t + 1]
            lower_ptr[i + ONE], upper_ptr[i + ONE] = below, above
    diagonal = np.zeros(size)
    lower_columns, lower = np.empty(below, indices.dtype), np.empty(below)
    upper_columns, upper = np.empty(above, indices.dtype), np.empty(above)
    rows, columns = np.empty(outside, indices.dtype), np.empty(outside, indices.dtype)
    outer = np.empty(outside)
    below = above = outside = 0
    for t in range(edges.size - 1):
        for i in range(edges[t], edges[t + 1]):
            for k in range(indptr[i], indptr[i + ONE]):
                j = indices[k]
                if not edges[t] <= j < edges[t + 1]:
                    rows[outside], columns[outside], outer[outside] = i, j, data[k]
                    outside += 1
                elif j < i:
                    lower_columns[below], lower[below] = j, data[k]
                    below += 1
                elif j > i:
                    upper_columns[above], upper[above] = j, data[k]
                    above += 1
                else:
                    diagonal[i] += data[k]
    return (
        diagonal,
        (lower_ptr, lower_columns, lower),
        (upper_ptr, upper_columns, upper),
        (rows, columns, outer),
    )


@kernel
def _sweep_forward(
    start: int,
    stop: int,
    inverse_diagonal: Vector,
    lower: Csr,
    upper: Csr,
    b: Vector,
    x: Vector,
    residual: Vector,
) -> None:
    """x = (D + L)⁻¹ b, and residual = −U x."""
    indptr, indices, data = lower
    for i in range(np.uint64(start), np.uint64(stop)):
        total = b[i]
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            total -= data[k] * x[indices[k]]
        x[i] = total * inverse_diagonal[i]
    indptr, indices, data = upper
    for i in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            total -= data[k] * x[indices[k]]
        residual[i] = total


@kernel
def _sweep_backward(
    start: int, stop: int, inverse_diagonal: Vector, lower: Csr, upper: Csr, b: Vector, x: Vector
) -> None:
    """x = (D + U)⁻¹ (b − L x)."""
    lower_ptr, lower_columns, lower_values = lower
    upper_ptr, upper_columns, upper_values = upper
    for done in range(stop - start):
        i = np.uint64(stop - 1 - done)
        total = b[i]
        for k in range(np.uint64(lower_ptr[i]), np.uint64(lower_ptr[i + ONE])):
            total -= lower_values[k] * x[lower_columns[k]]
        # From the far end: the nearest neighbour was only just written.
        k, first = np.uint64(upper_ptr[i + ONE]), np.uint64(upper_ptr[i])
        while k > first:
            k -= ONE
            total -= upper_values[k] * x[upper_columns[k]]
        x[i] = total * inverse_diagonal[i]


@kernel
def _subtract_outer(
    start: int, stop: int, rows: Indices, columns: Indices, values: Vector, x: Vector, out: Vector
) -> None:
    for k in range(np.uint64(start), np.uint64(stop)):
        out[rows[k]] -= values[k] * x[columns[k]]
