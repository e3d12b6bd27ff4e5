"""The entries of a sparse matrix that is known only by its products, in any numbering.

The columns are dealt at random into groups. Where a row meets a group in one entry, the products
with weights r and with r·(place in the group) differ by a whole factor, which names the column.
What is found is subtracted, so that the next deal isolates more and mends any wrong guess, as in
an invertible Bloom lookup table (Goodrich and Mitzenmacher, 2011).
"""

from typing import Any

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import Indices, Vector

NEGLIGIBLE = 1e-7  # of its row and of its column; smaller entries drown in rounding
_FIRST_GROUPS, _MOST_GROUPS = 8, 128  # of columns, in one deal
_FEW_ROWS = 16  # these are read whole, by transposed products
_MOST_DEALS, _WHOLE = 40, 2e-3  # and how near to a whole number a place must come
_USEFUL, _CROWDED = 0.02, 0.3  # shares of hits at which a deal counts; and groups are too few
_WIDER, _ROUNDED, _FAINT = 10, 1e-6, 100  # a check's margins over the noise; a leftover's under it
_SMALL, _SMALLEST = 1e-2, 1e-10  # the sizes between which a column is lifted


class Detector:
    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self._random = np.random.default_rng(0)
        self._units = self._column_units()
        self._probes = self._units * self._random.uniform(-1, 1, (2, operator.shape[1]))
        self._images = [operator.matvec(probe) for probe in self._probes]
        self._noise = NEGLIGIBLE * np.hypot(*self._images)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self._noise).all())

    def wrong_rows(self, matrix: Any) -> Indices:
        errors = [matrix @ v - image for v, image in zip(self._probes, self._images, strict=True)]
        # Wider than the threshold of an entry, so that what fails here can be found.
        allowed = _WIDER * self._noise + _ROUNDED * NEGLIGIBLE * (abs(matrix) @ self._units)
        return np.flatnonzero(np.hypot(*errors) > allowed)

    def complete(self, matrix: Any) -> Any | None:
        """The operator's matrix, from a guess. None if many rows have hundreds of entries."""
        groups = _FIRST_GROUPS
        for _ in range(_MOST_DEALS):
            wrong = self.wrong_rows(matrix)
            if wrong.size <= _FEW_ROWS:
                return self._pruned(with_rows(matrix, wrong, self._operator))
            found, share = self._deal(matrix, wrong, groups)
            if share > _USEFUL:
                matrix = matrix + found
            elif groups == _MOST_GROUPS:
                break
            if share < _CROWDED:
                groups = min(2 * groups, _MOST_GROUPS)
        return None

    def _column_units(self) -> Vector:
        """Factors that lift the columns that are small in all their rows, as a control's are."""
        operator, (m, n) = self._operator, self._operator.shape
        rows = np.hypot(*map(operator.matvec, self._random.uniform(-1, 1, (2, n))))
        weights = self._random.uniform(-1, 1, (2, m)) / np.where(rows > 0, rows, np.inf)
        columns = np.hypot(*map(operator.rmatvec, weights))
        return np.asarray(_SMALL / np.clip(columns, _SMALLEST, _SMALL))

    def _deal(self, known: Any, rows: Indices, groups: int) -> tuple[Any, float]:
        """Missing entries of these rows, and the share of the meetings that revealed one."""
        size, part, noise = known.shape[1], known[rows], self._noise[rows]
        entries, meetings = [], 0

        def missing(columns: Indices, weights: Vector) -> Vector:
            v = np.zeros(size)
            v[columns] = weights
            return np.asarray(self._operator.matvec(v)[rows] - part @ v)

        for columns in np.array_split(self._random.permutation(size), min(groups, size)):
            weights = self._units[columns] * self._random.uniform(1, 2, columns.size)
            plain = missing(columns, weights)
            met = np.flatnonzero(np.abs(plain) > noise)
            ratio = missing(columns, weights * np.arange(columns.size))[met] / plain[met]
            place = np.rint(ratio)
            is_whole = (np.abs(ratio - place) < _WHOLE) & (place >= 0) & (place < columns.size)
            hit, places = met[is_whole], place[is_whole].astype(np.intp)
            entries.append((plain[hit] / weights[places], rows[hit], columns[places]))
            meetings += met.size
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (i, j)), shape=known.shape), values.size / (meetings or 1)

    def _pruned(self, matrix: Any) -> Any:
        """Without what is left of the wrong guesses."""
        noise = np.repeat(self._noise, np.diff(matrix.indptr))
        matrix.data[np.abs(matrix.data) * self._units[matrix.indices] <= noise / _FAINT] = 0
        matrix.eliminate_zeros()
        return matrix


def with_rows(matrix: Any, rows: Indices, operator: Any) -> Any:
    """A copy in which these rows are the operator's."""
    if not rows.size:
        return matrix.copy()
    units = sparse.eye_array(matrix.shape[0], format="csr")[rows]
    read = [
        sparse.csr_array(operator.rmatvec(units[[k]].toarray()[0])[None]) for k in range(rows.size)
    ]
    return sparse.csr_array(matrix - units.T @ matrix[rows] + units.T @ sparse.vstack(read))
