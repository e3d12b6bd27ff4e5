"""What a factorization costs, and an estimate of that which needs no ordering."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from ...algebra import Csr, Indices
from ...compiled.switch import MEDIUM, are_loaded
from .graph import graph_of, is_crowded

# Measured on one core, and rounded up.
_BYTES_PER_ENTRY, _BYTES_PER_ROW = 15, 400
_SECONDS_PER_ENTRY, _SECONDS_PER_FLOP, _SECONDS_PER_ROW = 7e-8, 1.6e-10, 4e-7
_SOLVE = 1.5e-9  # seconds an entry of the factors
_COMPILED = 4  # times as fast are our own kernels
# Fitted to meshes in 2D and 3D: the largest separators cost these times width² and width³.
_SEPARATOR_ENTRIES, _SEPARATOR_FLOPS = 25, 60
ROUGHNESS = 3  # the factor by which `rough_cost` may be too high
_WIDEST = 0.1  # share of its nodes: a component of this width fills in a quarter of its matrix
_SCRAMBLED = 0.25  # with less of the diagonal than this, rows may be in any order


@dataclass(frozen=True)
class Cost:
    entries: float  # of L and U
    flops: float
    rows: int = 0
    is_symmetric: bool = False  # which saves our own kernels half of the work

    @classmethod
    def of_columns(cls, counts: Indices) -> "Cost":
        """From the entries of each column of L."""
        flops = 2 * float(np.square(counts, dtype=float).sum())
        return cls(2 * float(counts.sum()), flops, counts.size)

    @property
    def bytes(self) -> float:
        """The peak, while factorizing."""
        return _BYTES_PER_ENTRY * self.entries + _BYTES_PER_ROW * self.rows

    @property
    def seconds(self) -> float:
        """By fixed rates and not by a clock, so that decisions are repeatable."""
        is_compiled = self.entries >= MEDIUM and are_loaded()
        return self.superlu_seconds / (_COMPILED * (1 + self.is_symmetric) if is_compiled else 1)

    @property
    def solve_seconds(self) -> float:
        return _SOLVE * self.entries

    @property
    def superlu_seconds(self) -> float:
        overhead = _SECONDS_PER_ENTRY * self.entries + _SECONDS_PER_ROW * self.rows
        return overhead + _SECONDS_PER_FLOP * self.flops


def rough_cost(matrix: Csr) -> Cost:
    """The cost of nested dissection, if separators are as wide as breadth-first levels."""
    graph = _sketch(matrix)
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1]
    steps = np.arange(order.size, dtype=np.int32)
    place = np.empty_like(steps)
    place[order] = steps
    # A node's first neighbour lies one level back, unless the node begins a component.
    back = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])[order]
    starts = np.flatnonzero(back == steps)
    nodes = np.diff(starts, append=order.size)
    widths = np.sqrt(np.add.reduceat(np.square(steps - back, dtype=float), starts) / nodes)

    # Wide levels fill nothing in if they fall apart or if there are few cycles, as in a tree.
    widest = np.argmax(steps - back)
    levels = order[back[back[widest]] : widest + 1]
    pieces = connected_components(graph[levels][:, levels], connection="strong")[1]
    cycles = (graph.nnz - order.size) / 2 - order.size + starts.size
    widths = np.minimum(widths, _WIDEST * nodes).clip(max=min(np.bincount(pieces).max(), cycles))

    spread = matrix.nnz * np.average(np.log2(2 + widths), weights=nodes)
    entries = float(spread + _SEPARATOR_ENTRIES * np.sum(widths**2))
    least_flops = entries**2 / (2 * order.size)  # if all columns were equally long
    flops = max(least_flops, float(_SEPARATOR_FLOPS * np.sum(widths**3)))
    return Cost(entries, flops, matrix.shape[0])


def _sketch(matrix: Csr) -> Csr:
    """The graph without dense rows and leaves. A scrambled row joins its first column's node."""
    n = matrix.shape[0]
    if np.count_nonzero(matrix.diagonal()) < _SCRAMBLED * n:
        firsts = matrix.indices[np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))]
        matrix = sparse.csr_array((np.ones(matrix.nnz, bool), (firsts, matrix.indices)), (n, n))
    graph = graph_of(matrix)
    # The search starts at a node of least degree: that should be a corner, not some control.
    kept = ~is_crowded(graph) & (np.diff(graph.indptr) > 2)
    kept[0] |= not kept.any()
    return graph if kept.all() else graph[kept][:, kept]
