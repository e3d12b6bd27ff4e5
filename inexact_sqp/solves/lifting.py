"""Dirichlet rows, whose known values can go to the right-hand side.

Left in the matrix, they spoil its symmetry, and coarse levels would mix in their units.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra import Csr, Indices, Vector


class Lifting(NamedTuple):
    """A = (I + L) A₀, where A₀ lacks the columns of A's Dirichlet rows, and (I + L)⁻¹ = I − L."""

    fixed: Indices  # those rows
    neighbours: Indices
    entries: Csr  # of L, in these rows and columns

    def lift(self, b: Vector) -> None:
        b[..., self.neighbours] -= (self.entries @ b[..., self.fixed].T).T

    def lift_transposed(self, x: Vector) -> None:
        x[..., self.fixed] -= x[..., self.neighbours] @ self.entries


def lifted(matrix: Csr, factors: Vector | float | None = None) -> tuple[Csr, Lifting | None]:
    """A₀ and L, for a matrix without stored zeros.

    If `matrix` has its rows scaled by `factors`, the lifting is for the rows as they were.
    """
    is_fixed = np.diff(matrix.indptr) == 1
    lone = np.flatnonzero(is_fixed)
    is_fixed[lone] = matrix.indices[matrix.indptr[lone]] == lone
    if not is_fixed.any():
        return matrix, None
    places = np.flatnonzero(is_fixed[matrix.indices])
    rows = np.searchsorted(matrix.indptr, places, side="right") - 1
    places, rows = places[~is_fixed[rows]], rows[~is_fixed[rows]]
    if not places.size:
        return matrix, None
    columns = matrix.indices[places]
    values = matrix.data[places] / matrix.data[matrix.indptr[columns]]
    if isinstance(factors, np.ndarray):
        values *= factors[columns] / factors[rows]
    (neighbours, rows), (fixed, columns) = (
        np.unique(part, return_inverse=True) for part in (rows, columns)
    )
    matrix = matrix.copy()
    matrix.data[places] = 0
    matrix.eliminate_zeros()
    return matrix, Lifting(fixed, neighbours, sparse.csr_array((values, (rows, columns))))
