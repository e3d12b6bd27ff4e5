"""Factors and inertia of the primal-dual matrix [[W, Aᵀ], [A, 0]] plus a diagonal.

Adding ±δ to its two blocks makes a convex problem's matrix quasi-definite. It then has factors
L Δ Lᵀ in any symmetric order (Vanderbei, 1995), so the order is chosen for its fill alone, and is
kept. Δ has the signs of the eigenvalues, and the Krylov solver removes the error that δ causes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ...algebra import Csr, Indices, Mask, Vector, entry_rows
from ...compiled.deadline import check_time
from .cost import Cost
from .factors import AS_ORDERED, Compiled, Factors, Triangles
from .graph import (
    column_counts,
    graph_of,
    has_same_pattern,
    minimum_degree,
    nested_dissection,
    with_entries,
)

_DELTAS = 1e-10, 1e-8, 1e-6, 1e-4  # tried in turn, on the equilibrated matrix [rounding]
_SWEEPS = 2  # of equilibration [tuned]
_STABLE = 1e-2  # the share of a right-hand side that stable factors may leave [tuned]
_SLIGHT = 1e-6  # their share of a solution, below which their own error is no guide [rounding]
_DISSECTED = 2e4  # flops an entry of the matrix, from which METIS repays its time [tuned]
_SAME_FILL = 1.2  # new entries keep the order up to this many times its fill [tuned]
# `splu` can crash on the zero column that a repeated row leaves. `spilu` need not drop anything.
_COMPLETE: dict[str, Any] = dict(drop_tol=0.0, drop_rule="basic", diag_pivot_thresh=0.0)


@dataclass(frozen=True)
class SymmetricFactors(Factors):
    added: Vector  # ±δ, in the order of the factors
    positive: int  # the number of such eigenvalues

    def error(self, solution: Vector) -> float:
        """The share of the multipliers by which a step of refinement would change them."""
        x, is_dual = solution[self.columns] / self.column_scales, self.added < 0
        change = self.lu.solve(self.added * x)
        size = max(np.linalg.norm(x[is_dual]), _SLIGHT * np.linalg.norm(x)) or 1.0
        return float(np.linalg.norm(change[is_dual]) / size)


class SymmetricAnalysis:
    """For the matrices of one solve, whose patterns differ only where an entry happens to be 0."""

    def __init__(self, hessian: Csr, jacobian: Csr) -> None:
        size = sum(jacobian.shape)
        self._graph = sparse.csr_array((size, size), dtype=bool)  # of all entries so far
        self._order, self._least_fill = np.arange(size), 0.0
        self._random = np.random.default_rng(0).uniform(-1, 1, size)
        self._compiled = Compiled()
        self._lay_out(hessian, jacobian)

    def adapt(self, hessian: Csr, jacobian: Csr) -> None:
        if not all(map(has_same_pattern, (hessian, jacobian), self._patterns)):
            self._lay_out(hessian, jacobian)

    @np.errstate(all="ignore")  # factors that overflow are rejected
    def factorize(self, hessian: Csr, jacobian: Csr, diagonal: Vector) -> SymmetricFactors | None:
        """After `adapt`. None if no δ is stable."""
        n, order, b = hessian.shape[0], self._order, self._random
        entries = np.concatenate([hessian.data, jacobian.data, jacobian.data, diagonal])
        matrix = with_entries(self._layout, np.bincount(self._places, entries))
        scales = _equilibration(matrix, order < n)
        matrix.data *= scales[matrix.indices] * np.repeat(scales, np.diff(matrix.indptr))
        pivots, signs = matrix.data[self._diagonal], np.where(order < n, 1.0, -1.0)
        for delta in _DELTAS:
            check_time()
            matrix.data[self._diagonal] = pivots + delta * signs
            if (found := self._triangles(matrix)) is None:
                continue
            lu, positive = found[0], int(np.count_nonzero(found[1] > 0))
            if np.abs(matrix @ lu.solve(b) - b).max() <= _STABLE:
                return SymmetricFactors(lu, order, order, scales, scales, delta * signs, positive)
        return None

    def _triangles(self, matrix: Csr) -> tuple[Triangles, Vector] | None:
        """The factors and Δ, unless a pivot is zero."""
        if factorize := self._compiled.factorizer(self.cost):
            own = factorize(matrix, is_symmetric=True)
            return own and (own, own.pivots)
        fill = self.cost.entries / matrix.nnz + 1
        try:
            lu = spilu(matrix, fill_factor=fill, **_COMPLETE, **AS_ORDERED)
        except RuntimeError:
            return None
        return (lu, lu.U.diagonal()) if np.array_equal(lu.perm_r, lu.perm_c) else None

    def _lay_out(self, hessian: Csr, jacobian: Csr) -> None:
        """Find where each entry goes, so that no later matrix needs to be put together."""
        (m, n), size = jacobian.shape, self._order.size
        own, of_c = np.arange(size), n + entry_rows(jacobian)
        rows = np.concatenate([entry_rows(hessian), of_c, jacobian.indices, own])
        columns = np.concatenate([hessian.indices, jacobian.indices, of_c, own])
        places = rows.astype(np.int32), columns.astype(np.int32)  # as SciPy's graph code needs
        graph = sparse.csr_array((np.ones(rows.size, bool), places), (size, size))
        if (graph > self._graph).nnz:
            self._order = self._order_for(graph_of(graph + self._graph))
        place = np.empty(size, np.int64)
        place[self._order] = own
        keys, self._places = np.unique(place[columns] * size + place[rows], return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        pattern = (keys % size).astype(np.int32), starts.astype(np.int32)
        self._layout = sparse.csc_array((np.ones(keys.size, bool), *pattern), (size, size))
        self._diagonal = self._places[-(n + m) :][self._order]
        self._patterns = hessian.copy(), jacobian.copy()

    def _order_for(self, graph: Csr) -> Indices:
        if self._least_fill:
            order, counts = column_counts(graph, self._order)
        if not self._least_fill or counts.sum() > _SAME_FILL * self._least_fill:
            check_time()
            order, counts = _least_work(graph)
            self._least_fill = float(counts.sum())
        self._graph, self.cost = graph, replace(Cost.of_columns(counts), is_symmetric=True)
        return order


def _least_work(graph: Csr) -> tuple[Indices, Indices]:
    """An order, and the entries of each column of L."""
    found = [column_counts(graph, minimum_degree(graph))]
    if Cost.of_columns(found[0][1]).flops > _DISSECTED * graph.nnz:
        check_time()
        if (order := nested_dissection(graph)) is not None:
            found.append(column_counts(graph, order))
    return min(found, key=lambda pair: Cost.of_columns(pair[1]).flops)


def _equilibration(matrix: Csr, is_primal: Mask) -> Vector:
    """Ruiz's (2001) scales, from a start that does not depend on the units of f and of the rows."""
    sizes = with_entries(matrix, np.abs(matrix.data))
    curvature = (sizes @ is_primal.astype(float))[is_primal]
    usual = np.median(curvature[curvature > 0]) if curvature.any() else 1.0
    scales = np.zeros(is_primal.size)
    scales[is_primal] = 1 / np.sqrt(np.maximum(curvature, usual))
    rows = (sizes @ scales + np.sqrt(sizes.diagonal()))[~is_primal]
    scales[~is_primal] = 1 / np.where(rows > 0, rows, 1.0)
    for _ in range(_SWEEPS):
        sums = scales * (sizes @ scales)
        scales /= np.sqrt(np.where(sums > 0, sums, 1.0))
    return scales
