"""SuperLU's factors of a matrix that is already scaled and ordered, checked by a solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ...checks import Vector
from .graph import Csr, Indices

_SHIFTS = 0.0, 1e-13, 1e-8, 1e-3


@dataclass(frozen=True)
class Factors:
    """L U = (diag(row_scales) A[rows][:, columns] diag(column_scales)), or nearly."""

    lu: Any
    rows: Indices
    columns: Indices
    row_scales: Vector
    column_scales: Vector

    @property
    def entries(self) -> int:
        return int(self.lu.nnz)

    def solve(self, b: Vector, out: Vector) -> None:
        """out = A⁻¹ b. `out` may be b."""
        out[self.columns] = self.column_scales * self.lu.solve(self.row_scales * b[self.rows])

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        """out = A⁻ᵀ b. `out` may be b."""
        out[self.rows] = self.row_scales * self.lu.solve(self.column_scales * b[self.columns], "T")


def checked_lu(matrix: Csr, shift: Csr) -> Any:
    b = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for size in _SHIFTS:
        shifted = matrix + size * shift if size else matrix
        for threshold in 1e-4, 1.0:
            try:
                lu = spilu(
                    shifted,
                    drop_tol=0.0,
                    drop_rule="basic",
                    permc_spec="NATURAL",
                    diag_pivot_thresh=threshold,
                    relax=1,
                    panel_size=4,
                    options={"SymmetricMode": True},
                )
            except RuntimeError:
                break
            x = lu.solve(b)
            if np.abs(shifted @ x - b).max() < (1e-1 if size else 1e-4):
                return lu
            if not np.abs(x).max() < 1e12:
                break
    return spilu(sparse.eye_array(b.size, format="csc"))
