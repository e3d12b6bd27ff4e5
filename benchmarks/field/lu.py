"""Exact solves by SuperLU, for the check, the peer and the remedies."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.arrays import Sparse, Vector

PIVOT_THRESHOLD = 1e-3  # small, since each row exchange spoils the symmetric ordering


class LU:
    """A factorization in the better of SuperLU's orderings.

    Minimum degree on A + Aᵀ fills least if the pivots can stay on the diagonal: on Stokes's matrix
    half as much as COLAMD. Otherwise it is far worse than COLAMD, which allows any row exchange.
    """

    def __init__(self, matrix: Sparse) -> None:
        matrix = sparse.csc_array(matrix)
        if _has_diagonal_pivots(matrix):
            self._factors = splu(
                matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
            )
        else:
            self._factors = splu(matrix, permc_spec="COLAMD")

    def solve(self, b: Vector) -> Vector:
        return np.asarray(self._factors.solve(b))

    def solve_transposed(self, b: Vector) -> Vector:
        return np.asarray(self._factors.solve(b, "T"))


class BlockLU:
    """Substitution in a block lower triangular matrix. Equal diagonal blocks share one LU."""

    def __init__(self, matrix: Sparse, blocks: int) -> None:
        size = matrix.shape[0] // blocks
        self._parts = [slice(start, start + size) for start in range(0, blocks * size, size)]
        diagonal = [matrix[part, part] for part in self._parts] if blocks > 1 else [matrix]
        self._factors = [LU(diagonal[0])]
        for before, block in pairwise(diagonal):
            self._factors.append(LU(block) if (block != before).nnz else self._factors[-1])
        self._left = [matrix[part, : part.start] for part in self._parts]
        is_coupled = any(row.nnz for row in self._left)
        # Many sources are then the columns of one right-hand side.
        self._is_repeated = not is_coupled and self._factors[-1] is self._factors[0]
        if not self._is_repeated:
            transposed = sparse.csr_array(matrix.T)
            self._below = [transposed[part, part.stop :] for part in self._parts]

    def solve(self, b: Vector) -> Vector:
        if self._is_repeated:
            return self._factors[0].solve(self._columns(b)).T.ravel()
        x = np.empty_like(b)
        for part, left, factors in zip(self._parts, self._left, self._factors, strict=True):
            x[part] = factors.solve(b[part] - left @ x[: part.start])
        return x

    def solve_transposed(self, b: Vector) -> Vector:
        if self._is_repeated:
            return self._factors[0].solve_transposed(self._columns(b)).T.ravel()
        x = np.empty_like(b)
        steps = list(zip(self._parts, self._below, self._factors, strict=True))
        for part, below, factors in reversed(steps):
            x[part] = factors.solve_transposed(b[part] - below @ x[part.stop :])
        return x

    def _columns(self, b: Vector) -> Vector:
        return b.reshape(len(self._parts), -1).T


class LatestLU:
    """Keeps a factorization for as long as a model returns the same matrix."""

    def __init__(self, blocks: int) -> None:
        self._blocks = blocks
        self._latest: tuple[Sparse, BlockLU] | None = None

    def of(self, matrix: Sparse) -> BlockLU:
        if self._latest is None or not _are_equal(matrix, self._latest[0]):
            self._latest = matrix, BlockLU(matrix, self._blocks)
        return self._latest[1]


def _has_diagonal_pivots(matrix: Sparse) -> bool:
    """A zero on the diagonal fills in before its turn if its column is among the long ones.

    That holds for Stokes's matrix, and no longer once convection has lengthened the others.
    """
    lengths, is_zero = np.diff(matrix.indptr), matrix.diagonal() == 0
    if not is_zero.any():
        return True
    is_symmetric = abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max()
    return bool(is_symmetric and np.median(lengths[is_zero]) > np.median(lengths))


def _are_equal(a: Sparse, b: Sparse) -> bool:
    return a is b or not (a != b).nnz
