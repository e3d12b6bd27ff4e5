"""A multigrid level in compiled kernels, threaded and vectorized.

Each thread sweeps its own block of rows, colour by colour, so that the rows of a slice do not
depend on each other. The matrix is split as D + L + U + O, where L and U are the triangles inside
the blocks and O holds the rest. O is applied only between sweeps, so no thread reads what another
is writing and the cycle is the same on every run. After a forward sweep from zero the residual is
−(U + O) x, so a whole visit reads the matrix just twice. That is zero in a row swept after all its
neighbours, whose value the backward sweep sets before it is read: such rows need no transfers.
"""

from typing import Any, NamedTuple

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.jit import kernel, piece
from inexact_sqp.kernels import ONE, Csr, Indices, csr_arrays
from inexact_sqp.team import Edges, partition, spread

from .colours import ABOVE, BELOW, OUTSIDE, Sweep, plan_sweep, side
from .hierarchy import Stage
from .lanes import LANES
from .sliced import Sliced, all_rows, multiply, pack

_WHOLE, _NEEDED = (BELOW, ABOVE), (BELOW, BELOW)


class _Matrices(NamedTuple):
    triangles: Sliced  # −(L + U)
    outer: tuple[Indices, Indices, Vector]  # O as (rows, columns, values)
    prolongation: Sliced
    restriction: Sliced  # with the columns that the cycle needs BELOW


class CompiledLevel:
    def __init__(self, stage: Stage, symmetric: bool) -> None:
        a, p, r = stage.matrix, stage.prolongation, stage.restriction
        self._coarse_size = r.shape[0]
        pattern = a if symmetric else (abs(a) + abs(a.T)).tocsr()
        sweep = plan_sweep(csr_arrays(pattern), stage.is_coarse)
        groups, _, self._rows, self._edges, is_last = sweep
        diagonal, (rows, columns, values) = _split(csr_arrays(a), sweep)

        # O enters as in Jacobi's method, which diverges where O outweighs D: there, move some
        # of it onto the diagonal (the ℓ1 smoother of Baker, Falgout, Kolev and Yang, 2011).
        touched, positions = np.unique(np.append(rows, columns), return_inverse=True)
        sums = [np.bincount(half, np.abs(values), touched.size) for half in np.split(positions, 2)]
        excess = np.maximum(1.5 * np.maximum(*sums) - np.abs(diagonal[touched]), 0) / 2
        raised, excess = touched[excess > 0], np.copysign(excess, diagonal[touched])[excess > 0]
        diagonal[raised] += excess
        rows, columns = np.append(rows, raised), np.append(columns, raised)
        values = np.append(values, -excess)
        self._inverse_diagonal = np.zeros(self._rows.size)
        self.add_diagonal(diagonal)
        is_last[touched] = False
        slices = self._rows.reshape(-1, LANES)
        prolonged = slices[~is_last[slices].all(axis=1)].ravel()
        coarse_rows = all_rows(self._coarse_size)

        def matrices(a: Any, outer: Csr, p: Any, r: Any) -> _Matrices:
            return _Matrices(
                pack(csr_arrays(a.tocsr()), self._rows, groups, True),
                outer,
                pack(
                    csr_arrays(p.tocsr()),
                    prolonged,
                    np.full(p.shape[1], BELOW, groups.dtype),
                    False,
                ),
                pack(csr_arrays(r.tocsr()), coarse_rows, is_last.astype(groups.dtype), False),
            )

        plain = matrices(a, (rows, columns, values), p, r)
        transposed = plain if symmetric else matrices(a.T, (columns, rows, values), r.T, p.T)
        self._matrices = plain, transposed

    def descend(self, b: Vector, x: Vector, transposed: bool) -> Vector:
        coarse, matrices = np.empty(self._coarse_size), self._matrices[transposed]
        _descend(matrices, self._edges, self._inverse_diagonal, b, x, np.empty_like(b), coarse)
        return coarse

    def ascend(self, b: Vector, x: Vector, correction: Vector, transposed: bool) -> None:
        _ascend(self._matrices[transposed], self._edges, self._inverse_diagonal, b, x, correction)

    def subtract_product(self, x: Vector, b: Vector, transposed: bool) -> None:
        _subtract_product(self._matrices[transposed], self._edges, self._inverse_diagonal, x, b)

    def restrict(self, v: Vector) -> Vector:
        coarse = np.empty(self._coarse_size)
        _transfer(self._matrices[0].restriction, _WHOLE, v, None, coarse)
        return coarse

    def add_diagonal(self, change: Vector) -> None:
        _add_diagonal(self._rows, self._inverse_diagonal, change)


@kernel
def _descend(
    level: _Matrices,
    edges: Edges,
    scales: Vector,
    b: Vector,
    x: Vector,
    residual: Vector,
    coarse: Vector,
) -> None:
    spread(_sweep_forward, edges, (level.triangles, scales, b, x, residual))
    _subtract_outer(*level.outer, x, residual)
    _transfer(level.restriction, _NEEDED, residual, None, coarse)


@kernel
def _ascend(
    level: _Matrices, edges: Edges, scales: Vector, b: Vector, x: Vector, correction: Vector
) -> None:
    _transfer(level.prolongation, _NEEDED, correction, x, x)
    _subtract_outer(*level.outer, x, b)
    spread(_sweep_backward, edges, (level.triangles, scales, b, x))


@kernel
def _subtract_product(level: _Matrices, edges: Edges, scales: Vector, x: Vector, b: Vector) -> None:
    spread(_subtract_inner, edges, (level.triangles, scales, x, b))
    _subtract_outer(*level.outer, x, b)


@kernel
def _transfer(
    matrix: Sliced, sides: tuple[int, int], x: Vector, b: Vector | None, out: Vector
) -> None:
    work = 2 * (LANES * int(matrix.pointers[sides[1], -1]) + matrix.rows.size)
    spread(multiply, partition(matrix.rows.size // LANES, work), (matrix, sides, x, b, None, out))


@kernel
def _add_diagonal(rows: Indices, inverses: Vector, change: Vector) -> None:
    """A row with a zero diagonal gets the inverse 0, and is not smoothed."""
    for k in range(rows.size):
        entry = (1 / inverses[k] if inverses[k] else 0.0) + change[rows[k]]
        inverses[k] = 1 / entry if entry else 0.0


@kernel
def _split(matrix: Csr, sweep: Sweep) -> tuple[Vector, Csr]:
    """D and O. D takes up what float32 rounds off L and U, since smooth vectors feel row sums."""
    (indptr, indices, data), groups = matrix, sweep.groups
    diagonal, counts = np.empty(groups.size), np.empty(groups.size, np.uint32)
    spread(_find_diagonal, sweep.blocks, (matrix, groups, diagonal, counts))
    size, at = counts.sum(), 0
    rows, columns, values = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    for i in range(np.uint64(groups.size)):
        if counts[i]:
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                if indices[k] != i and side(groups[i], groups[indices[k]]) == OUTSIDE:
                    rows[at], columns[at], values[at] = i, indices[k], data[k]
                    at += 1
    return diagonal, (rows, columns, values)


@piece
def _find_diagonal(
    start: int, stop: int, matrix: Csr, groups: Indices, diagonal: Vector, outer_counts: Indices
) -> None:
    indptr, indices, data = matrix
    for i in range(np.uint64(start), np.uint64(stop)):
        total, count = 0.0, 0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            if side(groups[i], groups[indices[k]]) != OUTSIDE:
                total += data[k] - np.float32(data[k])
            elif indices[k] == i:
                total += data[k]
            else:
                count += 1
        diagonal[i], outer_counts[i] = total, count


@piece
def _sweep_forward(
    start: int, stop: int, matrix: Sliced, scales: Vector, b: Vector, x: Vector, residual: Vector
) -> None:
    """x = (D + L)⁻¹ b, and residual = −U x."""
    multiply(start, stop, matrix, (BELOW, BELOW), x, b, scales, x)
    multiply(start, stop, matrix, (ABOVE, ABOVE), x, None, None, residual)


@piece
def _sweep_backward(
    start: int, stop: int, matrix: Sliced, scales: Vector, b: Vector, x: Vector
) -> None:
    """x = (D + U)⁻¹ (b − L x)."""
    multiply(stop - 1, start - 1, matrix, (BELOW, ABOVE), x, b, scales, x)


@piece
def _subtract_inner(
    start: int, stop: int, matrix: Sliced, scales: Vector, x: Vector, b: Vector
) -> None:
    """b −= (D + L + U) x."""
    multiply(start, stop, matrix, _WHOLE, x, b, None, b)
    for k in range(start * LANES, stop * LANES):
        i = matrix.rows[k]
        if scales[k] and (k % LANES == 0 or i != matrix.rows[k - 1]):
            b[i] -= x[i] / scales[k]


@piece
def _subtract_outer(
    rows: Indices, columns: Indices, values: Vector, x: Vector, out: Vector
) -> None:
    for k in range(values.size):
        out[rows[k]] -= values[k] * x[columns[k]]
