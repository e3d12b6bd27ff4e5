"""Scales and a row order that put large entries on the diagonal, so that pivoting is rare."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ...checks import Vector
from .graph import Csr, Indices, entry_rows, is_crowded, with_entries

_SWEEPS = 50  # of the equilibration, at most
_BALANCED = 1.1  # it ends when no scale changes by more than this factor
_WEAK = 1e-2  # a diagonal entry below this share of its row's largest is a poor pivot
_SHARES = 0.3, 1e-2, 1e-5, 0.0  # of a row's largest entry: the least that is matched, in turn
_ROUNDS = 20  # of pairing, at most


def equilibration(matrix: Csr, columns: Vector) -> tuple[Vector, Vector]:
    """Scales for rows and columns that bring the sums of |A| near 1 (Sinkhorn and Knopp, 1967)."""
    sizes = with_entries(matrix, np.abs(matrix.data))
    transposed = sizes.T
    for _ in range(_SWEEPS):
        rows = _reciprocal(sizes @ columns)
        change = _reciprocal(columns * (transposed @ rows))
        columns = columns * change
        if change.min() > 1 / _BALANCED and change.max() < _BALANCED:
            break
    return rows, columns


def _reciprocal(sums: Vector) -> Vector:
    return 1 / np.where(sums > 0, sums, 1.0)


def matched_rows(sizes: Csr) -> Indices:
    """For each column of the equilibrated |A|, the row to pivot on."""
    n, rows, columns = sizes.shape[0], entry_rows(sizes), sizes.indices
    largest = sizes.max(axis=1).toarray().ravel()
    crowded = is_crowded(sizes)
    weak = (sizes.diagonal() < _WEAK * largest) & ~crowded
    if not weak.any():
        return np.arange(n)
    partner = _pairs(sizes, weak, crowded)
    shares = sizes.data * _reciprocal(largest)[rows]
    shares[(columns == partner[rows]) & (~weak[rows] | (columns != rows))] = 2
    # The matching tries a row's entries in the order in which they are stored.
    ranked = np.argsort(3.0 * rows - shares)
    for least in _SHARES:
        kept = ranked[shares[ranked] > least]
        starts = np.searchsorted(rows[kept], np.arange(n + 1)).astype(np.int32)
        graph = sparse.csr_array((shares[kept], columns[kept], starts), shape=(n, n))
        matched: Indices = maximum_bipartite_matching(graph, perm_type="row")
        if matched.min() >= 0:
            break
    matched[matched < 0] = np.setdiff1d(np.arange(n), matched)
    return matched


def _pairs(sizes: Csr, weak: Any, crowded: Any) -> Indices:
    n = sizes.shape[0]
    mutual = sizes.multiply(sizes.T).tocoo()
    i, j = mutual.coords
    kept = (i < j) & (weak[i] | weak[j]) & ~crowded[i] & ~crowded[j] & (mutual.data > 1e-8)
    i, j = i[kept], j[kept]
    ranked = np.argsort(-mutual.data[kept] * (1 + 9 * (weak[i] & weak[j])), kind="stable")
    partner = list(range(n))
    for a, b in zip(i[ranked].tolist(), j[ranked].tolist(), strict=True):
        if partner[a] == a and partner[b] == b:
            partner[a], partner[b] = b, a
    return np.array(partner)
