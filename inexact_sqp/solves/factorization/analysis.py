"""The orders of rows and columns, found once for all matrices of one pattern."""

import numpy as np
from scipy import sparse

from ...checks import Vector
from .cost import Cost
from .factors import Factors, checked_lu
from .graph import Csr, column_counts, entry_rows, graph_of, minimum_degree, with_entries
from .pivots import equilibration, matched_rows


class Analysis:
    """A fill-reducing order of a square CSR matrix, and the cost of factorizing in it."""

    def __init__(self, matrix: Csr) -> None:
        matrix = _own(matrix)
        row_scales, self._scales = equilibration(matrix, np.ones(matrix.shape[0]))
        rows = matched_rows(abs(_scaled(matrix, row_scales, self._scales)))
        graph = graph_of(matrix[rows])
        order = minimum_degree(graph)
        postorder, counts = column_counts(graph[order][:, order])
        self._columns = order[postorder]
        self._rows, self._pattern = (
            rows[self._columns],
            with_entries(matrix, np.ones(matrix.nnz, bool)),
        )
        self.cost = Cost(
            2.0 * float(counts.sum()), 2.0 * float(np.square(counts, dtype=float).sum())
        )

    def fits(self, matrix: Csr) -> bool:
        """Whether the order serves that matrix too."""
        return bool(
            matrix.shape == self._pattern.shape and not ((_own(matrix) != 0) > self._pattern).nnz
        )

    def factorize(self, matrix: Csr, signs: Vector | None = None) -> Factors:
        """The factors. If the matrix proves singular, a small multiple of diag(signs) is added."""
        matrix, rows, columns = _own(matrix), self._rows, self._columns
        row_scales, column_scales = equilibration(matrix, self._scales)
        ordered = _scaled(matrix, row_scales, column_scales)[rows][:, columns].tocsc()
        shift = sparse.diags_array(np.ones(rows.size) if signs is None else signs, format="csr")
        lu = checked_lu(ordered, shift[rows][:, columns].tocsc())
        return Factors(lu, rows, columns, row_scales[rows], column_scales[columns])


def _own(matrix: Csr) -> Csr:
    """A copy without duplicates, with the indices that SuperLU takes."""
    arrays = (
        matrix.data.astype(float),
        matrix.indices.astype(np.int32),
        matrix.indptr.astype(np.int32),
    )
    copy = sparse.csr_array(arrays, shape=matrix.shape)
    copy.sum_duplicates()
    return copy


def _scaled(matrix: Csr, rows: Vector, columns: Vector) -> Csr:
    return with_entries(matrix, matrix.data * rows[entry_rows(matrix)] * columns[matrix.indices])
