"""A matrix's graph: its dense rows, a fill-reducing order, and the fill of that order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree, reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ...algebra import Csr, Indices, Mask, entry_rows
from ...compiled.switch import MEDIUM, kernels_if

_CROWDED_ROOTS = 3  # a dense row has more entries than this many square roots of its length,
_CROWDED_MEANS = 10  # and than this many average rows


def is_crowded(matrix: Csr) -> Mask:
    """For each row, whether it is one of the dense few, such as an integral's."""
    counts, mean = np.diff(matrix.indptr), matrix.nnz / max(matrix.shape[0], 1)
    return np.asarray(counts > max(_CROWDED_ROOTS * matrix.shape[1] ** 0.5, _CROWDED_MEANS * mean))


def with_entries(matrix: Csr, entries: NDArray[Any]) -> Csr:
    """Other entries in the same places. The indices are shared."""
    return type(matrix)((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def has_same_pattern(one: Csr, other: Csr) -> bool:
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)


def graph_of(matrix: Csr) -> Csr:
    """The pattern of A + Aᵀ + I."""
    pattern = with_entries(matrix, np.ones(matrix.nnz, bool))
    return pattern + pattern.T + sparse.eye_array(matrix.shape[0], dtype=bool, format="csr")


def minimum_degree(graph: Csr) -> Indices:
    """Liu's multiple minimum degree order (1985), with the dense rows last."""
    kept, dense = _without_crowded(graph)
    # Dense rows and some numberings make the ordering take quadratic time.
    kept = kept[reverse_cuthill_mckee(graph[kept][:, kept], symmetric_mode=True)]
    # SciPy gives the order only with factors, so ask for some that drop every entry.
    upper = _lower(graph, np.concatenate([kept, dense]))[: kept.size, : kept.size].T.astype(float)
    dropping = {"drop_tol": np.inf, "fill_factor": 1, "drop_rule": "basic"}
    plain = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}
    ordering = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    places = spilu(upper, **dropping, **plain, **ordering).perm_c
    return np.concatenate([kept[np.argsort(places)], dense])


def nested_dissection(graph: Csr) -> Indices | None:
    """METIS's order, which halves the work on a 3D mesh. None without the extra `metis`."""
    try:
        from pymetis import CSRAdjacency, nested_dissection
    except ImportError:
        return None
    kept, dense = _without_crowded(graph)
    edges = graph[kept][:, kept] > sparse.eye_array(kept.size, dtype=bool, format="csr")
    order = nested_dissection(CSRAdjacency(edges.indptr, edges.indices))[0] if edges.nnz else ...
    return np.concatenate([kept[order], dense])


def _without_crowded(graph: Csr) -> tuple[Indices, Indices]:
    crowded = is_crowded(graph)
    return np.flatnonzero(~crowded), np.flatnonzero(crowded)


def column_counts(graph: Csr, order: Indices) -> tuple[Indices, Indices]:
    """An order of equal fill that keeps subtrees together, and the entries of each column of L.

    Row i of L is the union of the tree's paths from the entries of row i of A up to i. So put
    +1 at each entry, and −1 where two successive paths meet and above i: a column's count is
    the sum over its subtree (Gilbert, Ng and Peyton, 1994).
    """
    n, module = graph.shape[0], "inexact_sqp.solves.factorization.supernodes"
    if kernels := kernels_if(module, repay=False, are_quicker=graph.nnz >= MEDIUM):
        postorder, counts = kernels.postorder_and_counts(_lower(graph, order))
        return order[postorder], counts.astype(np.int64)
    postorder, parent, size = _elimination_tree(_lower(graph, order))
    lower = _lower(graph, order[postorder])
    successive = np.flatnonzero(np.diff(entry_rows(lower)) == 0)
    # In a postorder, the paths from a < b meet at the largest parent of a, ..., b − 1.
    meetings = _range_maxima(parent, lower.indices[successive], lower.indices[successive + 1])
    weights = np.bincount(lower.indices, minlength=n)
    weights -= np.bincount(np.concatenate([meetings, parent]), minlength=n + 1)[:n]
    sums, ends = np.concatenate([[0], np.cumsum(weights)]), np.arange(1, n + 1)
    return order[postorder], sums[ends] - sums[ends - size]


def _lower(graph: Csr, order: Indices) -> Csr:
    """The lower triangle in that order, with sorted rows."""
    place = np.empty(order.size, np.int32)
    place[order] = np.arange(order.size)
    graph = graph[order]
    columns = place[graph.indices]
    upper = sparse.csr_array((columns >= entry_rows(graph), columns, graph.indptr), graph.shape)
    upper.eliminate_zeros()
    return upper.T.tocsr()


def _elimination_tree(lower: Csr) -> tuple[Indices, Indices, Indices]:
    """A postorder, and in it each node's parent (n for a root) and the size of its subtree."""
    n = lower.shape[0]
    # A spanning forest that is minimal for the weights max(i, j) has the same tree.
    forest = minimum_spanning_tree(with_entries(lower, entry_rows(lower) + 1.0)).tocoo()
    low, high = np.sort(forest.coords, axis=0)[:, np.argsort(forest.data, kind="stable")].tolist()
    parent, size, ancestor = [n] * n, [1] * (n + 1), list(range(n))
    for child, node in zip(low, high, strict=True):
        while (above := ancestor[child]) != child:
            ancestor[child], child = node, above
        parent[child] = ancestor[child] = node
        size[node] += size[child]
    place, free = [n] * (n + 1), [n] * (n + 1)  # a subtree's places are given out from its end
    for node in reversed(range(n)):
        place[node] = free[node] = free[parent[node]] - 1
        free[parent[node]] -= size[node]
    order = np.argsort(place[:n])
    return order, np.take(place, parent)[order], np.take(size, order)


def _range_maxima(values: Indices, starts: Indices, ends: Indices) -> Indices:
    """max(values[start:end]) for each range, from two windows of a power of two in length."""
    maxima, pending, window = np.empty(starts.size, int), np.arange(starts.size), 1
    while pending.size:
        is_covered = ends[pending] - starts[pending] <= 2 * window
        now, pending = pending[is_covered], pending[~is_covered]
        maxima[now] = np.maximum(values[starts[now]], values[ends[now] - window])
        values, window = np.maximum(values[:-window], values[window:]), 2 * window
    return maxima
