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
from numpy.typing import NDArray

from inexact_sqp.checks import Vector
from inexact_sqp.jit import kernel, partition, spread
from inexact_sqp.kernels import ONE, Csr, Indices, csr_arrays

from .hierarchy import Stage
from .lanes import LANES
from .sliced import ABOVE, BELOW, COLOURS, OUTSIDE, Sliced, fill_slices, multiply, pack, side

_WHOLE, _NEEDED = (BELOW, ABOVE), (BELOW, BELOW)


class _Matrices(NamedTuple):
    triangles: Sliced  # −(L + U)
    outer: tuple[Indices, Indices, Vector]  # O as (rows, columns, values)
    prolongation: Sliced
    restriction: Sliced  # with the columns that the cycle needs BELOW


class CompiledLevel:
    def __init__(self, stage: Stage, symmetric: bool) -> None:
        a, p, r = stage.matrix, stage.prolongation, stage.restriction
        self._coarse_size, size = r.shape
        blocks = np.array(partition(size, 2 * a.nnz), dtype=np.uint64)
        pattern = csr_arrays(a if symmetric else (abs(a) + abs(a.T)).tocsr())
        groups = _colour(*pattern[:2], blocks, stage.is_coarse)
        self._rows, self._edges, is_last = _sweep_order(pattern, groups)
        diagonal, (rows, columns, values) = _split(csr_arrays(a), groups)

        # O enters as in Jacobi's method, which diverges where O outweighs D: there, move some
        # of it onto the diagonal (the ℓ1 smoother of Baker, Falgout, Kolev and Yang, 2011).
        touched, positions = np.unique(np.append(rows, columns), return_inverse=True)
        sums = [np.bincount(half, np.abs(values), touched.size) for half in np.split(positions, 2)]
        excess = np.maximum(1.5 * np.maximum(*sums) - np.abs(diagonal[touched]), 0) / 2
        raised, excess = touched[excess > 0], np.copysign(excess, diagonal[touched])[excess > 0]
        diagonal[raised] += excess
        rows, columns = np.append(rows, raised), np.append(columns, raised)
        values = np.append(values, -excess)
        self._inverse_diagonal = _reciprocal(diagonal[self._rows])
        is_last[touched] = False
        slices = self._rows.reshape(-1, LANES)
        prolonged = slices[~is_last[slices].all(axis=1)].ravel()
        coarse_rows = fill_slices(np.arange(self._coarse_size))

        def matrices(a: Any, outer: Csr, p: Any, r: Any) -> _Matrices:
            return _Matrices(
                pack(csr_arrays(a.tocsr()), self._rows, groups),
                outer,
                pack(csr_arrays(p.tocsr()), prolonged),
                pack(csr_arrays(r.tocsr()), coarse_rows, sides=is_last.view(np.uint8)),
            )

        plain = matrices(a, (rows, columns, values), p, r)
        transposed = plain if symmetric else matrices(a.T, (columns, rows, values), r.T, p.T)
        self._matrices = plain, transposed

    def descend(self, b: Vector, x: Vector, transposed: bool) -> Vector:
        matrices, residual = self._matrices[transposed], np.empty_like(b)
        spread(
            _sweep_forward, self._edges, matrices.triangles, self._inverse_diagonal, b, x, residual
        )
        _subtract_outer(*matrices.outer, x, residual)
        return self._restrict(residual, matrices, _NEEDED)

    def ascend(self, b: Vector, x: Vector, correction: Vector, transposed: bool) -> None:
        matrices = self._matrices[transposed]
        _transfer(matrices.prolongation, _NEEDED, correction, x, x)
        _subtract_outer(*matrices.outer, x, b)
        spread(_sweep_backward, self._edges, matrices.triangles, self._inverse_diagonal, b, x)

    def subtract_product(self, x: Vector, b: Vector, transposed: bool) -> None:
        matrices = self._matrices[transposed]
        spread(multiply, self._edges, matrices.triangles, _WHOLE, x, b, None, b)
        _subtract_outer(*matrices.outer, x, b)
        b[self._rows] -= _reciprocal(self._inverse_diagonal.copy()) * x[self._rows]

    def restrict(self, v: Vector) -> Vector:
        return self._restrict(v, self._matrices[0], _WHOLE)

    def add_diagonal(self, change: Vector) -> None:
        diagonal = _reciprocal(self._inverse_diagonal)
        diagonal += change[self._rows]
        _reciprocal(diagonal)

    def _restrict(self, v: Vector, matrices: _Matrices, sides: tuple[int, int]) -> Vector:
        coarse = np.empty(self._coarse_size)
        _transfer(matrices.restriction, sides, v, None, coarse)
        return coarse


def _transfer(
    matrix: Sliced, sides: tuple[int, int], x: Vector, b: Vector | None, out: Vector
) -> None:
    work = 2 * (LANES * int(matrix.pointers[sides[1], -1]) + matrix.rows.size)
    spread(multiply, partition(matrix.rows.size // LANES, work), matrix, sides, x, b, None, out)


def _reciprocal(v: Vector) -> Vector:
    """In place. A row with a zero diagonal is not smoothed."""
    return np.divide(1, v, out=v, where=v != 0)


def _sweep_order(pattern: Csr, groups: Indices) -> tuple[Indices, list[int], NDArray[np.bool_]]:
    """The rows in slices of one group each, the slices that begin blocks, and which rows are last.

    A slice comes as soon as its neighbours of earlier colours have. That is the same sweep as
    colour after colour, but it passes through the vectors once.
    """
    counts = np.bincount(groups)
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(counts)[:-1])
    rows = np.concatenate([fill_slices(group) for group in members if group.size])
    turns, is_last = _earliest_turns(*pattern[:2], groups, rows)
    ends = np.cumsum(-(-counts // LANES))
    edges = [0, *ends[COLOURS - 1 : -1 : COLOURS].tolist(), int(ends[-1])]
    return rows.reshape(-1, LANES)[np.argsort(turns, kind="stable")].ravel(), edges, is_last


@kernel
def _earliest_turns(
    indptr: Indices, indices: Indices, groups: Indices, rows: Indices
) -> tuple[Indices, NDArray[np.bool_]]:
    turns, row_turns = np.empty(rows.size // LANES, np.uint32), np.zeros(groups.size, np.uint32)
    is_last = np.empty(groups.size, np.bool_)
    for s in range(turns.size):
        turn = rows[s * LANES]
        for lane in range(LANES):
            i, later = rows[s * LANES + lane], 0
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                where = side(groups[i], groups[indices[k]])
                turn = max(turn, np.uint32(row_turns[indices[k]] * (where == BELOW)))
                later += where == ABOVE
            is_last[i] = later == 0
        turns[s] = turn
        for lane in range(LANES):
            row_turns[rows[s * LANES + lane]] = turn
    return turns, is_last


@kernel
def _colour(
    indptr: Indices, indices: Indices, blocks: Indices, is_coarse: NDArray[np.bool_]
) -> Indices:
    """Greedy colours, the coarse points' first. Where they run out, the coupling goes to O."""
    groups = np.empty(is_coarse.size, np.uint16)
    for block in range(blocks.size - 1):
        for i in range(blocks[block], blocks[block + 1]):
            taken = 0
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                if blocks[block] <= indices[k] < i:
                    taken |= 1 << (groups[indices[k]] % COLOURS)
            colour = 0 if is_coarse[i] else COLOURS // 2
            last = colour + COLOURS // 2 - 1
            while colour < last and taken >> colour & 1:
                colour += 1
            groups[i] = block * COLOURS + colour
    return groups


@kernel
def _split(matrix: Csr, groups: Indices) -> tuple[Vector, Csr]:
    """D and O. D takes up what float32 rounds off L and U, since smooth vectors feel row sums."""
    indptr, indices, data = matrix
    diagonal = np.zeros(groups.size)
    rows, columns = np.empty(data.size, np.uint32), np.empty(data.size, np.uint32)
    values, count = np.empty(data.size), 0
    for i in range(np.uint64(groups.size)):
        total = 0.0
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
            if side(groups[i], groups[indices[k]]) != OUTSIDE:
                total += data[k] - np.float32(data[k])
            elif indices[k] == i:
                total += data[k]
            else:
                rows[count], columns[count], values[count] = i, indices[k], data[k]
                count += 1
        diagonal[i] = total
    return diagonal, (rows[:count].copy(), columns[:count].copy(), values[:count].copy())


@kernel
def _sweep_forward(
    start: int, stop: int, matrix: Sliced, scales: Vector, b: Vector, x: Vector, residual: Vector
) -> None:
    """x = (D + L)⁻¹ b, and residual = −U x."""
    multiply(start, stop, matrix, (BELOW, BELOW), x, b, scales, x)
    multiply(start, stop, matrix, (ABOVE, ABOVE), x, None, None, residual)


@kernel
def _sweep_backward(
    start: int, stop: int, matrix: Sliced, scales: Vector, b: Vector, x: Vector
) -> None:
    """x = (D + U)⁻¹ (b − L x)."""
    multiply(stop - 1, start - 1, matrix, (BELOW, ABOVE), x, b, scales, x)


@kernel
def _subtract_outer(
    rows: Indices, columns: Indices, values: Vector, x: Vector, out: Vector
) -> None:
    for k in range(values.size):
        out[rows[k]] -= values[k] * x[columns[k]]
