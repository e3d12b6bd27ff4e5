"""Scales and a row order that put large entries on the diagonal, so that pivoting is rare."""

from heapq import heappop, heappush

import numpy as np

from ...algebra import Csr, Indices, Mask, Vector, entry_rows
from .graph import is_crowded, with_entries

_BALANCED = 1.05  # equilibration ends when no scale changes by more than this factor
_TINY = 1e-140  # scales stay between this and its reciprocal, so that no solve overflows
_WEAK = 1e-2  # an entry below this share of its row's largest is a poor pivot
_EXCHANGE = 0.1  # added to each step's length −log(share), so that a search stays near its start
_SHORTCUT = 2.0  # taken off a step that ends the search: a fair pivot nearby is good enough
_SEARCH = 10  # the searches for pivots may read each entry this often, on average


def equilibration(matrix: Csr, columns: Vector, sweeps: int) -> tuple[Vector, Vector]:
    """Scales for rows and columns that bring the sums of |A| near 1 (Sinkhorn and Knopp, 1967)."""
    sizes = with_entries(matrix, np.abs(matrix.data))
    transposed = sizes.T
    for _ in range(sweeps):
        rows = _reciprocal(sizes @ columns)
        before, columns = columns, _reciprocal(transposed @ rows)
        if (columns < _BALANCED * before).all() and (before < _BALANCED * columns).all():
            break
    return rows, columns


def _reciprocal(sums: Vector) -> Vector:
    return np.asarray(1 / np.where(sums > 0, sums, 1.0).clip(_TINY, 1 / _TINY))


def pivot_rows(sizes: Csr) -> tuple[Indices, Indices]:
    """For each column of an equilibrated |A|, its pivot row or −1, and a column it must follow."""
    own, counts = np.arange(sizes.shape[0]), np.diff(sizes.indptr)
    largest = np.zeros(own.size)
    np.maximum.at(largest, entry_rows(sizes), sizes.data)
    shares = with_entries(sizes, sizes.data * np.repeat(_reciprocal(largest), counts))
    crowded = is_crowded(sizes)  # these come last, when their diagonal has filled in
    weak = (shares.diagonal() < _WEAK) & ~crowded
    if not weak.any():
        return own, own
    rows = _pairs(shares, weak, crowded)
    rows[weak & (rows == own)] = -1
    rows = _augmented(shares, rows)
    # Swapping two rows merges their neighbours. A pressure can instead wait for a velocity with
    # fewer neighbours, which is eliminated early anyway and leaves it a pivot.
    waits = (rows >= 0) & (rows[rows] == own) & weak & ~weak[rows] & (counts[rows] < counts)
    leaders = np.where(waits, rows, own)
    rows[leaders[waits]], rows[waits] = leaders[waits], own[waits]
    return rows, leaders


def _pairs(shares: Csr, weak: Mask, crowded: Mask) -> Indices:
    """Each unknown's partner in a 2×2 pivot, or itself: greedily, the largest aᵢⱼaⱼᵢ first."""
    mutual = shares.multiply(shares.T).tocoo()
    i, j = mutual.coords
    kept = (i < j) & (weak[i] | weak[j]) & ~(crowded[i] | crowded[j]) & (mutual.data > _WEAK**2)
    ranked = np.flatnonzero(kept)[np.argsort(-mutual.data[kept], kind="stable")]
    partner = list(range(weak.size))
    for a, b in zip(i[ranked].tolist(), j[ranked].tolist(), strict=True):
        if partner[a] == a and partner[b] == b:
            partner[a], partner[b] = b, a
    return np.array(partner)


def _augmented(shares: Csr, matched: Indices) -> Indices:
    """Give each row without a column one, along the path of exchanges with a large product.

    SciPy's `maximum_bipartite_matching` ignores sizes, and can take exponential time.
    """
    free, budget = np.flatnonzero(matched < 0).tolist(), _SEARCH * shares.nnz
    if not free:
        return matched
    # Views give Python numbers as fast as lists do, without a copy.
    lengths, columns = (_EXCHANGE - np.log(shares.data + _TINY)).data, shares.indices.data
    starts, row_of, exhausted = shares.indptr.data, matched.tolist(), set[int]()
    for row in free:
        heap: list[tuple[float, int, int]] = []
        reached: dict[int, int] = {}  # from each column to the one before it on its path
        first, column, distance = row, -1, 0.0
        while row >= 0 and budget > 0:
            budget -= starts[row + 1] - starts[row]
            for k in range(starts[row], starts[row + 1]):
                if (to := columns[k]) not in reached and to not in exhausted:
                    length = lengths[k] - _SHORTCUT * (row_of[to] < 0)
                    heappush(heap, (distance + length, to, column))
            while heap and heap[0][1] in reached:
                heappop(heap)
            if not heap:  # structurally singular: no later path gets through these columns either
                exhausted.update(reached)
                break
            distance, column, reached[column] = heappop(heap)
            row = row_of[column]
        while row < 0 and column >= 0:
            before = reached[column]
            row_of[column], column = row_of[before] if before >= 0 else first, before
    return np.array(row_of)
