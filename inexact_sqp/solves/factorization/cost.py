"""What a factorization costs, and an estimate of that which needs no ordering."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .graph import Csr, graph_of, is_crowded

_BYTES_PER_ENTRY = 16
_SECONDS_PER_ENTRY, _SECONDS_PER_FLOP = 8e-8, 1.5e-10


@dataclass(frozen=True)
class Cost:
    entries: float  # of L and U
    flops: float

    @property
    def bytes(self) -> float:
        """The peak, while factorizing."""
        return _BYTES_PER_ENTRY * self.entries

    @property
    def seconds(self) -> float:
        """By fixed rates and not by a clock, so that decisions are repeatable."""
        return _SECONDS_PER_ENTRY * self.entries + _SECONDS_PER_FLOP * self.flops


def rough_cost(matrix: Csr) -> Cost:
    graph = graph_of(matrix)
    kept = ~is_crowded(graph)
    graph = graph[kept][:, kept]
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    reach = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    width = float(np.sqrt(np.mean(np.square(reach, dtype=float))))
    return Cost(matrix.nnz * float(np.log2(2 + width)) + 30 * width**2, 60 * width**3)
