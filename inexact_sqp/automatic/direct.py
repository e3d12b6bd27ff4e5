"""Sparse LU of the primal-dual matrix, and what it would cost."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, spilu

from ..checks import Vector
from .blocks import Blocks, Solve, is_crowded

# Of the equilibrated matrix, tried in turn. Even the least would blur a fine mesh's smooth modes.
_REGULARIZATIONS = 0.0, 1e-13, 1e-8, 1e-3
_LEAST_PIVOT, _DENSE_ROW_WEIGHT = 1e-11, 1e-8
_NARROW, _WIDE = 50, 1500
_MOST_FILL = 1e8


@dataclass(frozen=True)
class Shape:
    """The matrix's graph: its size, and the width of a cut across it."""

    size: int
    width: float

    @classmethod
    def of(cls, blocks: Blocks) -> "Shape":
        graph = abs(blocks.assembled())
        kept = ~is_crowded(graph)
        graph = graph[kept][:, kept]
        graph = sparse.csr_array(graph + graph.T + sparse.eye_array(graph.shape[0]))
        place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
        reach = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
        return cls(kept.size, math.sqrt(np.mean(np.square(reach, dtype=float))) + (~kept).sum())

    @property
    def is_narrow(self) -> bool:
        """As in time stepping, where nothing is faster than factorizing."""
        return self.width <= _NARROW and self.can_be_factorized

    @property
    def can_be_factorized(self) -> bool:
        fill = self.size * min(2 * self.width, 30 * math.log2(2 + self.width))
        return self.width <= _WIDE and fill <= _MOST_FILL

    @property
    def is_mesh(self) -> bool:
        """Of up to three dimensions. Coarse levels of wider graphs fill in."""
        return bool(self.width <= 5 * self.size ** (2 / 3))


def factorized(blocks: Blocks) -> Solve:
    matrix = blocks.assembled()
    scales = _equilibration(matrix)
    matrix = sparse.diags_array(scales) @ matrix @ sparse.diags_array(scales)
    # A dense row that is chosen as a pivot early fills all below it.
    weights = np.where(is_crowded(matrix), _DENSE_ROW_WEIGHT, 1.0)
    signs = np.repeat([1.0, -1.0], blocks.jacobian.shape[::-1])
    for regularization in _REGULARIZATIONS:
        regular = matrix + sparse.diags_array(regularization * signs)
        try:
            factors = _lu(sparse.csc_array(sparse.diags_array(weights) @ regular))
        except RuntimeError:  # exactly singular
            continue
        if not regularization:
            pivots = factors.U.diagonal()[factors.perm_r] / weights
            if not np.abs(pivots).min() > _LEAST_PIVOT:  # singular but for rounding
                continue
        return lambda v: scales * factors.solve(weights * scales * v)
    return lambda v: scales * scales * v


def _lu(matrix: sparse.csc_array) -> SuperLU:
    """The complete LU. `splu` is up to 1.6 times faster, but can crash after a zero pivot."""
    return spilu(matrix, drop_tol=0.0, drop_rule="basic", diag_pivot_thresh=1.0)


def _equilibration(matrix: sparse.csr_array) -> Vector:
    """Factors for both sides that bring the largest entry of each row near 1 (Ruiz, 2001)."""
    scales, sizes = np.ones(matrix.shape[0]), np.abs(matrix.data)
    used = np.flatnonzero(np.diff(matrix.indptr))
    for _ in range(8):
        largest = np.maximum.reduceat(sizes * scales[matrix.indices], matrix.indptr[used])
        largest *= scales[used]
        scales[used] /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return scales
