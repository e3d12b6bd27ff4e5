"""LAPACK's LU of a band matrix, which is all there is to a time step in one space dimension."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..algebra import Csr, Indices, Vector

_WIDEST, _NARROW = 32, 8  # diagonals on each side; and those that need no other numbering


class Banded:
    @classmethod
    def if_narrow(cls, block: Csr) -> "Banded | None":
        size, order = block.shape[0], None
        rows, columns = np.repeat(np.arange(size), np.diff(block.indptr)), block.indices
        width = int(np.abs(rows - columns).max(initial=0))
        if width > _NARROW:  # periodic, perhaps, or numbered field by field
            renumbered = reverse_cuthill_mckee(block)
            places = np.argsort(renumbered)
            narrower = int(np.abs(places[rows] - places[columns]).max())
            if narrower < width:
                rows, columns, width, order = places[rows], places[columns], narrower, renumbered
        if width > _WIDEST:
            return None
        band = np.zeros((size, 3 * width + 1)).T
        np.add.at(band, (2 * width + rows - columns, columns), block.data)
        return cls(band, width, order)

    def __init__(self, band: Vector, width: int, order: Indices | None) -> None:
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
