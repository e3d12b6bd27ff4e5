"""A multigrid level in SciPy's products and pyamg's sweeps."""

import numpy as np
from pyamg import amg_core

from ...algebra import Csr, Vector, entry_rows
from .hierarchy import Stage


class PyamgLevel:
    def __init__(self, stage: Stage, symmetric: bool) -> None:
        a, p, r = stage.matrix, stage.prolongation, stage.restriction
        self._matrices = [a] if symmetric else [a, a.T.tocsr()]
        self._prolongations, self._restrictions = (p, r.T), (r, p.T)
        self._order = np.argsort(~stage.is_coarse, kind="stable").astype(np.int32)

    def descend(self, b: Vector, x: Vector, transposed: bool) -> Vector:
        matrix = self._matrices[-transposed]
        x.fill(0)
        self._sweep(matrix, x, b, 0, b.size, 1)
        residual = matrix @ x
        return self.restrict(np.subtract(b, residual, out=residual), transposed)

    def ascend(self, b: Vector, x: Vector, correction: Vector, transposed: bool) -> None:
        x += self._prolongations[transposed] @ correction
        self._sweep(self._matrices[-transposed], x, b, b.size - 1, -1, -1)

    def subtract_product(self, x: Vector, b: Vector, transposed: bool) -> None:
        b -= self._matrices[-transposed] @ x

    def restrict(self, v: Vector, transposed: bool = False) -> Vector:
        return np.asarray(self._restrictions[transposed] @ v)

    def add_diagonal(self, change: Vector) -> None:
        for matrix in self._matrices:
            rows = entry_rows(matrix)
            places = np.flatnonzero(matrix.indices == rows)
            matrix.data[places] += change[rows[places]]

    def _sweep(self, matrix: Csr, x: Vector, b: Vector, *rows: int) -> None:
        """pyamg's kernel itself: on small levels, its wrapper's checks take longer than it does."""
        arrays = matrix.indptr, matrix.indices, matrix.data
        amg_core.gauss_seidel_indexed(*arrays, x, b, self._order, *rows)
