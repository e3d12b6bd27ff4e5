"""Time stepping as the state solve, for a c_y that is block lower triangular.

A state solve runs forward through the steps, and the adjoint solve, its exact transpose, backward.
Steps with a narrow band are solved exactly. The others get one cycle, started from the step
before: from zero, the cycle's error would damp the solution a little more at every step.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...checks import Vector
from .hierarchy import Csr

_LEAST_STEPS = 4  # fewer blocks are more likely to be the fields of a steady model
_LEAST_SIZE = 256  # smaller steps are solved several at once
_WIDEST_BAND = 32


class Solves(Protocol):
    """Approximate solves with a matrix and its transpose, which may overwrite b."""

    def solve(self, b: Vector, out: Vector) -> None: ...

    def solve_transposed(self, b: Vector, out: Vector) -> None: ...


def step_size(matrix: Csr) -> int | None:
    """The size of the least equal blocks in which the matrix is lower triangular, and coupled."""
    size = matrix.shape[0]
    if not sparse.issparse(matrix) or matrix.format != "csr" or size <= _LEAST_SIZE:
        return None
    indptr, indices = matrix.indptr, matrix.indices
    small = np.flatnonzero(size % np.arange(1, math.isqrt(size) + 1) == 0) + 1
    candidates = [  # one row rules out most
        block
        for block in np.union1d(small, size // small).tolist()
        if block * _LEAST_STEPS <= size
        and (indices[indptr[block - 1] : indptr[block]] < block).all()
    ]
    if not candidates or not np.diff(indptr).all():
        return None
    first, last = (extreme.reduceat(indices, indptr[:-1]) for extreme in (np.minimum, np.maximum))
    reach = np.maximum.accumulate(last)
    for block in candidates:
        starts = np.arange(0, size, block)
        if (reach[block - 1 :: block] < starts + block).all():
            return int(block) if (np.minimum.reduceat(first, starts) < starts).any() else None
    return None


class _Step(NamedTuple):
    own: slice
    known: slice  # the unknowns that `rows` multiplies
    guess: slice | None  # the step before, if this one starts from it
    rows: Csr
    columns: Csr  # the transpose of `rows`
    solves: Solves


class TimeStepping:
    def __init__(self, matrix: Csr, size: int, make_cycle: Callable[[Csr], Solves]) -> None:
        size *= -(-_LEAST_SIZE // size)
        self._steps: list[_Step] = []
        last_block = None
        for start in range(0, matrix.shape[0], size):
            own = slice(start, min(start + size, matrix.shape[0]))
            rows = matrix[own]
            block = rows[:, own]
            if last_block is None or not _are_equal(block, last_block):
                solves, last_block = _Banded.if_narrow(block) or make_cycle(block), block
            is_guessed = start > 0 and not isinstance(solves, _Banded)
            guess = slice(start - size, own.stop - size) if is_guessed else None
            known = slice(min(int(rows.indices.min()), start), own.stop if guess else start)
            rows = rows[:, known]
            self._steps.append(_Step(own, known, guess, rows, rows.T, solves))

    def solve(self, b: Vector, out: Vector) -> None:
        for own, known, guess, rows, _, solves in self._steps:
            if guess:
                out[own] = out[guess]
            solves.solve(b[own] - rows @ out[known], out[own])
            if guess:
                out[own] += out[guess]

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        for own, known, guess, _, columns, solves in reversed(self._steps):
            solves.solve_transposed(b[own].copy(), out[own])
            b[known] -= columns @ out[own]
            if guess:
                b[guess] += b[own]


class _Banded:
    """LAPACK's LU of a band matrix, which is all there is to a step in one space dimension."""

    @classmethod
    def if_narrow(cls, block: Csr) -> "_Banded | None":
        size, order = block.shape[0], None
        rows, columns = np.repeat(np.arange(size), np.diff(block.indptr)), block.indices
        width = int(np.abs(rows - columns).max(initial=0))
        if width > _WIDEST_BAND // 4:  # periodic, perhaps, or numbered field by field
            renumbered = reverse_cuthill_mckee(block)
            places = np.argsort(renumbered)
            narrower = int(np.abs(places[rows] - places[columns]).max())
            if narrower < width:
                rows, columns, width, order = places[rows], places[columns], narrower, renumbered
        if width > _WIDEST_BAND:
            return None
        band = np.zeros((size, 3 * width + 1)).T
        np.add.at(band, (2 * width + rows - columns, columns), block.data)
        return cls(band, width, order)

    def __init__(self, band: Vector, width: int, order: NDArray[np.int32] | None) -> None:
        self._width, self._order = width, slice(None) if order is None else order
        self._factors, self._pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        diagonal = self._factors[2 * width]
        diagonal[diagonal == 0] = np.abs(diagonal).max() or 1.0  # it has only to precondition

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        width = self._width
        out[self._order] = lapack.dgbtrs(
            self._factors, width, width, b[self._order], self._pivots, transposed, overwrite_b=True
        )[0]

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)


def _are_equal(a: Csr, b: Csr) -> bool:
    return all(
        np.array_equal(getattr(a, part), getattr(b, part)) for part in ("data", "indices", "indptr")
    )
