"""A multigrid level in compiled kernels, threaded and vectorized.

Each thread sweeps its own block of rows, colour by colour, so that the rows of a slice do not
depend on each other. The matrix is split as D + L + U + O, where L and U are the triangles inside
the blocks and O holds the rest. O is applied only between sweeps, so no thread reads what another
is writing and the cycle is the same on every run. After a forward sweep from zero the residual is
−(U + O) x, so a whole visit reads the matrix just twice. That is zero in a row swept after all its
neighbours, whose value the backward sweep sets before it is read: such rows need no transfers.
"""

import copy
from typing import Any, Self

import numpy as np

from ...algebra import Vector, new_like, new_vector
from ...compiled.jit import kernel, piece
from ...compiled.kernels import ONE, Csr, Indices, csr_arrays
from ...compiled.team import spread
from . import visits
from .colours import BELOW, OUTSIDE, Sweep, plan_sweep, side
from .hierarchy import Stage
from .lanes import LANES, Pairs
from .sliced import Diagonal, all_rows, pack

_OUTWEIGHS = 1.5  # the diagonal is raised where O times this exceeds it


class CompiledLevel:
    def __init__(self, stage: Stage, symmetric: bool) -> None:
        a, p, r = stage.matrix, stage.prolongation, stage.restriction
        self._coarse_size = r.shape[0]
        pattern = a if symmetric else (abs(a) + abs(a.T)).tocsr()
        sweep = plan_sweep(csr_arrays(pattern), stage.is_coarse)
        groups, _, self._rows, edges, is_last = sweep
        diagonal, (rows, columns, values) = _split(csr_arrays(a), sweep)

        # O enters as in Jacobi's method, which diverges where O outweighs D: there, move some
        # of it onto the diagonal (the ℓ1 smoother of Baker, Falgout, Kolev and Yang, 2011).
        touched, positions = np.unique(np.append(rows, columns), return_inverse=True)
        sums = [np.bincount(half, np.abs(values), touched.size) for half in np.split(positions, 2)]
        excess = np.maximum(_OUTWEIGHS * np.maximum(*sums) - np.abs(diagonal[touched]), 0) / 2
        raised, excess = touched[excess > 0], np.copysign(excess, diagonal[touched])[excess > 0]
        diagonal[raised] += excess
        rows, columns = np.append(rows, raised), np.append(columns, raised)
        values = np.append(values, -excess)
        self._diagonal = Diagonal(np.zeros(self._rows.size), np.empty(0, np.complex64))
        self.add_diagonal(diagonal)
        is_last[touched] = False
        slices = self._rows.reshape(-1, LANES)
        prolonged = slices[~is_last[slices].all(axis=1)].ravel()
        coarse_rows = all_rows(self._coarse_size)
        all_below = np.full(r.shape[0], BELOW, groups.dtype)
        last_above = is_last.astype(groups.dtype)

        def matrices(a: Any, outer: Csr, p: Any, r: Any) -> visits.Matrices:
            return visits.Matrices(
                pack(csr_arrays(a.tocsr()), self._rows, groups, True),
                edges,
                outer,
                pack(csr_arrays(p.tocsr()), prolonged, all_below, False),
                pack(csr_arrays(r.tocsr()), coarse_rows, last_above, False),
            )

        plain = matrices(a, (rows, columns, values), p, r)
        transposed = plain if symmetric else matrices(a.T, (columns, rows, values), r.T, p.T)
        self._matrices = plain, transposed

    def descend(self, b: Vector, x: Vector, transposed: bool) -> Vector:
        coarse: Vector = new_like(b, self._coarse_size)
        residual = new_like(b, b.size)
        visits.descend(self._matrices[transposed], self._diagonal, b, x, residual, coarse)
        return coarse

    def ascend(self, b: Vector, x: Vector, correction: Vector, transposed: bool) -> None:
        visits.ascend(self._matrices[transposed], self._diagonal, b, x, correction)

    def subtract_product(self, x: Vector, b: Vector, transposed: bool) -> None:
        visits.subtract_product(self._matrices[transposed], self._diagonal, x, b)

    def restrict(self, v: Any) -> Any:
        coarse = new_like(v, self._coarse_size)
        visits.restrict(self._matrices[0], self._diagonal, v, coarse)
        return coarse

    def add_diagonal(self, change: Vector) -> None:
        visits.add_diagonal(self._rows, self._diagonal.scales, change)

    def coupled(self, coupling: Pairs) -> Self:
        """The level of [[A, diag(p)], [diag(q), A]] for the pairs (p, q). It works on pairs."""
        level = copy.copy(self)
        level._diagonal = Diagonal(
            self._diagonal.scales, new_vector(self._rows.size).view(np.complex64)
        )
        visits.set_coupling(self._rows, coupling, level._diagonal)
        return level


def _split(matrix: Csr, sweep: Sweep) -> tuple[Vector, Csr]:
    """D and O. D takes up what float32 rounds off L and U, since smooth vectors feel row sums."""
    diagonal, counts = np.empty(sweep.groups.size), np.empty(sweep.groups.size, np.uint32)
    _find_inner(matrix, sweep, diagonal, counts)
    size = int(counts.sum())
    outer = np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size)
    _find_outer(matrix, sweep.groups, counts, outer)
    return diagonal, outer


@kernel
def _find_inner(matrix: Csr, sweep: Sweep, diagonal: Vector, outer_counts: Indices) -> None:
    spread(_find_diagonal, sweep.blocks, (matrix, sweep.groups, diagonal, outer_counts))


@kernel
def _find_outer(matrix: Csr, groups: Indices, counts: Indices, outer: Csr) -> None:
    (indptr, indices, data), (rows, columns, values), at = matrix, outer, 0
    for i in range(np.uint64(groups.size)):
        if counts[i]:
            for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + ONE])):
                if indices[k] != i and side(groups[i], groups[indices[k]]) == OUTSIDE:
                    rows[at], columns[at], values[at] = i, indices[k], data[k]
                    at += 1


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
