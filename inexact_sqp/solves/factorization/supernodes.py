"""A Cholesky factor's dense panels, from its graph. This imports numba: go through `switch`."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...algebra import Csr
from ...compiled.jit import kernel

Numbers: TypeAlias = NDArray[np.int32]

WIDEST = 192  # columns of a panel
_FEW_ZEROS, _ZERO_SHARE = 8, 0.08  # that a panel may store to be wider: so many, plus this share


class Supernodes(NamedTuple):
    firsts: Numbers  # each panel's first column, and the end of the last
    starts: NDArray[np.int64]  # where each panel's rows begin
    rows: Numbers  # ascending, and so with the panel's own columns first
    offsets: NDArray[np.int64]  # where each panel's entries begin
    owners: Numbers  # each column's panel


def supernodes_of(graph: Csr) -> Supernodes:
    """A postorder of the elimination tree gives the widest."""
    size, pattern = graph.shape[0], _pattern(graph)
    parents, counts, owners, marks = np.empty((4, size), np.int32)
    _find_tree(*pattern, parents, counts, marks)
    _find_owners(parents, counts, owners)
    firsts = np.append(np.flatnonzero(np.diff(owners, prepend=-1)), size).astype(np.int32)
    widths, lasts = np.diff(firsts).astype(np.int64), firsts[1:] - 1
    heights = widths + counts[lasts] - 1
    starts, offsets = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    rows, above = np.empty(starts[-1], np.int32), owners[parents[lasts]]
    _find_rows(*pattern, owners, above, starts[:-1].copy(), rows, marks)
    return Supernodes(firsts, starts, rows, offsets, owners.copy())


def postorder_and_counts(graph: Csr) -> tuple[Numbers, Numbers]:
    """The compiled twin of `column_counts`, for a graph that is already in its order."""
    parents, counts, order, marks = np.empty((4, graph.shape[0]), np.int32)
    _find_tree(*_pattern(graph), parents, counts, marks)
    _find_postorder(parents, np.ones_like(order), marks, order)
    return order, counts[order]


def _pattern(graph: Csr) -> tuple[NDArray[np.int64], Numbers]:
    return graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)


@kernel
def _find_tree(
    pointers: NDArray[np.int64], indices: Numbers, parents: Numbers, counts: Numbers, marks: Numbers
) -> None:
    """Row i of L is the union of the tree's paths from the entries of row i of A up to i."""
    for i in range(parents.size):
        parents[i], counts[i], marks[i] = i, 1, i
        for at in range(pointers[i], pointers[i + 1]):
            j = indices[at]
            while j < i and marks[j] != i:
                counts[j], marks[j] = counts[j] + 1, i
                if parents[j] == j:
                    parents[j] = i
                j = parents[j]


@kernel
def _find_postorder(parents: Numbers, sizes: Numbers, free: Numbers, order: Numbers) -> None:
    """A root is its own parent. A subtree's places are given out from its end."""
    for j in range(parents.size):
        if parents[j] != j:
            sizes[parents[j]] += sizes[j]
    end = parents.size
    for j in range(parents.size - 1, -1, -1):
        if parents[j] == j:
            free[j], end = end - 1, end - sizes[j]
        else:
            free[j] = free[parents[j]] - 1
            free[parents[j]] -= sizes[j]
        order[free[j]] = j


@kernel
def _find_owners(parents: Numbers, counts: Numbers, owners: Numbers) -> None:
    node, width, entries = -1, 0, 0
    for j in range(parents.size):
        stored = (width + 1) * counts[j] + width * (width + 1) // 2
        is_dense = stored - entries - counts[j] <= _FEW_ZEROS + _ZERO_SHARE * stored
        if not (j and parents[j - 1] == j and width < WIDEST and is_dense):
            node, width, entries = node + 1, 0, 0
        owners[j], width, entries = node, width + 1, entries + counts[j]


@kernel
def _find_rows(
    pointers: NDArray[np.int64],
    indices: Numbers,
    owners: Numbers,
    above: Numbers,
    ends: NDArray[np.int64],
    rows: Numbers,
    marks: Numbers,
) -> None:
    """The same paths, in the tree of panels."""
    for i in range(owners.size):
        own = owners[i]
        rows[ends[own]], marks[own] = i, i
        ends[own] += 1
        for at in range(pointers[i], pointers[i + 1]):
            node = owners[indices[at]]
            while node < own and marks[node] != i:
                rows[ends[node]], marks[node] = i, i
                ends[node] += 1
                node = above[node]
