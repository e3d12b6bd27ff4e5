"""The orders of rows and columns, found once for all matrices of one pattern.

As in static pivoting (Li and Demmel, 1998), large entries are put on the diagonal beforehand.
The factors then have the pattern of the Cholesky factor of A + Aᵀ, which can be counted.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...algebra import Csr, Vector
from ...compiled.deadline import check_time
from .cost import Cost
from .factors import Compiled, Factors, bounded_lu, fast_lu, is_accurate, is_symmetric, noise
from .graph import column_counts, graph_of, has_same_pattern, minimum_degree, with_entries
from .pivots import equilibration, pivot_rows

_FIRST_SWEEPS, _LATER_SWEEPS = 50, 2  # of equilibration: from nothing, and from those scales
_SAME_FILL = 1.2  # another pattern fits if it has at most this many times the predicted fill
_PIVOTING_FILL = 4  # entries are dropped once pivoting has multiplied the fill by this
_LONG_COLUMNS = 100  # flops an entry, from which `fast_lu` pays
_SHRUNK = 1e-3  # a pivot that has fallen to this share of its size is lost
_MOST_LOST = 1e-3  # share of the pivots: beyond it, new orders cost less than pivoting


class Analysis:
    """A fill-reducing order of a square CSR matrix, and the cost of factorizing in it."""

    @np.errstate(all="ignore")  # the scales of a singular matrix may overflow
    def __init__(self, matrix: Csr) -> None:
        matrix, own = _copy(matrix), np.arange(matrix.shape[0])
        row_scales, scales = equilibration(matrix, np.ones(own.size), _FIRST_SWEEPS)
        sizes = abs(_scaled(matrix, row_scales, scales))
        sizes.eliminate_zeros()
        check_time()
        rows, leaders = pivot_rows(sizes)
        is_matched = (rows >= 0).all()
        if not is_matched:  # structurally singular, so that the scales diverge
            rows[rows < 0], scales = np.setdiff1d(own, rows), np.ones(own.size)

        check_time()
        graph = graph_of(matrix[rows])
        places = np.argsort(minimum_degree(graph))
        check_time()
        delayed = np.lexsort([leaders != own, np.maximum(places, places[leaders])])
        order, counts = column_counts(graph, delayed)
        self.cost = Cost.of_columns(counts)

        check_time()
        self._rows, self._columns, self._scales = rows[order], order, scales[order]
        self._pattern = with_entries(matrix, np.ones(matrix.nnz, bool))
        # Where each entry goes, so that no later matrix needs to be permuted.
        self._layout = self._ordered(with_entries(matrix, np.arange(matrix.nnz, dtype=np.int32)))
        # SuperLU's bound on the fill holds for every leading set of columns.
        fill = 2 * np.cumsum(counts) / np.maximum(self._layout.indptr[1:], own + 1)
        self._most_fill = _PIVOTING_FILL * fill.max()
        # An unknown that waits for its leader gets its pivot from the elimination.
        self._pivots = abs(self._prepared(matrix)[0].diagonal()) * (leaders == own)[order]
        self._is_fast = is_matched and self.cost.flops > _LONG_COLUMNS * self.cost.entries
        self._compiled = Compiled() if is_matched else None

    @np.errstate(all="ignore")
    def fits(self, matrix: Csr) -> bool:
        """Whether that matrix has the planned pivots, and about the predicted fill or less."""
        if matrix.shape != self._layout.shape:
            return False
        scaled = self._prepared(matrix)[0]
        if self._lost_pivots(scaled) > _MOST_LOST:
            return False
        if has_same_pattern(matrix, self._pattern):
            return True
        counts = column_counts(graph_of(scaled.T), np.arange(self._rows.size))[1]
        return bool(2 * counts.sum() <= _SAME_FILL * self.cost.entries)

    @np.errstate(all="ignore")  # a probe that overflows is rejected
    def factorize(
        self, matrix: Csr, signs: Vector | None = None, poll: Callable[[], None] = lambda: None
    ) -> Factors:
        """The factors. A matrix that proves singular is perturbed, along diag(signs) if given.

        `poll` is called between attempts, and may raise.
        """
        scaled, row_scales, column_scales = self._prepared(matrix)
        lost = self._lost_pivots(scaled)
        if lost > _MOST_LOST:
            fresh = Analysis(matrix)
            if fresh.cost.entries <= _PIVOTING_FILL * self.cost.entries:
                return fresh.factorize(matrix, signs, poll)
        if found := self._without_pivoting(scaled, row_scales, column_scales):
            return found
        # Nothing bounds the fill of `fast_lu`, so it needs every pivot that was planned.
        check_time()
        lu = fast_lu(scaled) if self._is_fast and not lost else None
        lu = lu or bounded_lu(scaled, lambda: self._shift(scaled, signs), self._most_fill, poll)
        return Factors(lu, self._rows, self._columns, row_scales, column_scales)

    def _without_pivoting(self, scaled: Csr, rows: Vector, columns: Vector) -> Factors | None:
        """From the scaled matrix and its scales. A symmetric one takes half the work."""
        if not (self._compiled and (factorize := self._compiled.factorizer(self.cost))):
            return None
        ratio = np.sqrt(columns / rows)
        balanced = _scaled(scaled, 1 / ratio, ratio)
        if is_alike := is_symmetric(balanced):
            scaled, rows, columns = balanced, rows * ratio, columns / ratio
        if (lu := factorize(scaled, is_alike)) and is_accurate(lu, scaled):
            return Factors(lu, self._rows, self._columns, rows, columns)
        self._compiled = None  # later matrices are likely to need pivoting too
        return None

    def _shift(self, scaled: Csr, signs: Vector | None) -> Csr:
        if signs is None:  # the identity would leave Jordan blocks nearly singular
            return abs(noise(scaled))
        return self._ordered(sparse.diags_array(signs, format="csr", dtype=float))

    def _lost_pivots(self, scaled: Csr) -> float:
        return float(np.mean(abs(scaled.diagonal()) < _SHRUNK * self._pivots))

    def _prepared(self, matrix: Csr) -> tuple[Csr, Vector, Vector]:
        """The matrix ordered, equilibrated and stored by columns, and its scales."""
        if has_same_pattern(matrix, self._pattern):
            ordered = with_entries(self._layout, matrix.data[self._layout.data])
        else:
            ordered = self._ordered(_copy(matrix))
        rows, columns = equilibration(ordered, self._scales, _LATER_SWEEPS)
        return _scaled(ordered, columns, rows), rows, columns

    def _ordered(self, matrix: Csr) -> Csr:
        return matrix[self._rows][:, self._columns].tocsc()


def _copy(matrix: Csr) -> Csr:
    """A copy without duplicates, with the types that SuperLU takes."""
    pattern = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    copy = sparse.csr_array((matrix.data.astype(float), *pattern), shape=matrix.shape)
    copy.sum_duplicates()
    return copy


def _scaled(matrix: Csr, major: Vector, minor: Vector) -> Csr:
    """Scaled on both sides. `major` is for the rows of CSR, or for the columns of CSC."""
    entries = matrix.data * np.repeat(major, np.diff(matrix.indptr)) * minor[matrix.indices]
    return with_entries(matrix, entries)
