"""One V-cycle of pyamg's classical multigrid, and its transpose.

`inexact_sqp.solves.multigrid` is the tuned cycle. docs/architecture.md says why there are two.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..checks import Vector
from .blocks import Csr

_LARGEST_DENSE = 200


class Cycle:
    """For a matrix with a positive diagonal."""

    def __init__(self, matrix: Csr) -> None:
        import pyamg

        self._scale = 1 / (np.median(matrix.diagonal()) or 1.0)
        self._matrix = matrix = sparse.csr_array(self._scale * matrix)
        matrix.indices, matrix.indptr = (
            a.astype(np.int32) for a in (matrix.indices, matrix.indptr)
        )
        strength = "classical", {"theta": 0.25, "norm": "min"}
        levels = pyamg.ruge_stuben_solver(matrix, strength, interpolation="direct").levels
        finite = [np.isfinite(level.A.data).all() for level in levels]
        self._levels = levels[: [*finite, False].index(False)]  # interpolation can fail
        self._transposes = [level.A.T.tocsr() for level in self._levels]
        last = self._levels[-1].A
        self._inverse = np.linalg.pinv(last.toarray()) if last.shape[0] <= _LARGEST_DENSE else None

    def __call__(self, b: Vector, transposed: bool = False) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):
            return self._from(0, self._scale * b, transposed)

    def converges(self) -> bool:
        return self.error_left < 0.4

    @cached_property
    def error_left(self) -> float:
        """The share of an error with smooth and rough parts that three cycles leave."""
        error = np.random.default_rng(0).random(self._matrix.shape[0])
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(3):
                error -= self._from(0, self._matrix @ error, False)
        return float(np.nan_to_num(2 * np.abs(error).mean(), nan=np.inf))

    def _from(self, depth: int, b: Vector, transposed: bool) -> Vector:
        from pyamg.relaxation.relaxation import gauss_seidel

        level, is_last = self._levels[depth], depth == len(self._levels) - 1
        if is_last and self._inverse is not None:
            return np.asarray((self._inverse.T if transposed else self._inverse) @ b)
        matrix, x = self._transposes[depth] if transposed else level.A, np.zeros_like(b)
        gauss_seidel(matrix, x, b, sweep="symmetric")
        if not is_last:
            x += level.P @ self._from(depth + 1, level.R @ (b - matrix @ x), transposed)
        gauss_seidel(matrix, x, b, sweep="symmetric")
        return x
