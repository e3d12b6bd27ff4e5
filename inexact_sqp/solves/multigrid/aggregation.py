"""Smoothed aggregation for systems (Vaněk, Mandel and Brezina, 1996), from pyamg's kernels.

Nodes are gathered into aggregates, and the coarse levels hold the near null space exactly on each.
That is a constant in each field, which are an elastic body's translations. Its rotations would
take coordinates, but the matrix's lowest modes stand in: on a few nodes they are rigid motions.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ...algebra import Csr, Indices, Vector, VectorSpace, entry_rows
from ...compiled.deadline import check_time
from ..base import Solves, System, solved
from .components import Components
from .hierarchy import Stage

_STRONG = 0.25  # a coupling's share of its nodes' strongest
_DAMPING = 1.27  # Jacobi's 4/3, less a margin for the estimate of the spectral radius
_POWER_STEPS, _EIGEN_STEPS = 8, 14  # for that radius; and for the lowest modes
_LIFT, _DEPENDENT = 1e-10, 1e-12  # added to a block's diagonal; a Gram eigenvalue that is none


class Aggregation:
    """The coarsening of one matrix, level by level."""

    def __init__(self, components: Components, size: int, modes: Vector | None = None) -> None:
        self._fields = components.fields
        self._nodes, self._labels = components.places(np.arange(size, dtype=np.int32), size)
        self._modes = np.empty((size, 0)) if modes is None else modes.T
        self._blocks: Any = None  # the next level's matrix, with a dense block for each two nodes

    def renumber(self, order: Indices) -> None:
        """Follow the rows into another order. Nodes follow their first field."""
        nodes, self._labels = self._nodes[order], self._labels[order]
        self._modes = self._modes[order]
        self._nodes = np.argsort(nodes[self._labels == 0]).astype(np.int32)[nodes]

    def __call__(self, matrix: Csr, depth: int) -> tuple[Stage, Csr] | None:
        from pyamg.aggregation.aggregate import standard_aggregation
        from pyamg.aggregation.tentative import fit_candidates

        slots = None if depth else self._begin(matrix)
        blocks, self._blocks = self._blocks, None
        aggregates, roots = standard_aggregation(_strong_couplings(blocks))
        if not 0 < roots.size * self._modes.shape[1] < matrix.shape[0]:
            return None
        check_time()
        tentative, self._modes = fit_candidates(aggregates, self._modes)
        prolongation = _smoothed(blocks, tentative)
        check_time()
        image = blocks @ prolongation
        del blocks, tentative
        check_time()
        self._blocks = prolongation.T @ image
        self._blocks.sort_indices()
        del image
        prolongation = _entries(prolongation)
        if slots is not None:
            prolongation = prolongation[slots]
        stage = Stage(matrix, prolongation, prolongation.T.tocsr(), np.ones(matrix.shape[0], bool))
        return stage, _entries(self._blocks)

    def _begin(self, matrix: Csr) -> Indices | None:
        """Each row's place in a numbering node by node, unless that is the matrix's own."""
        slots = self._nodes * self._fields + self._labels
        self._modes = np.hstack([np.eye(self._fields)[self._labels], self._modes])
        is_by_node = bool((np.diff(slots) == 1).all())
        if not is_by_node:
            order = np.argsort(slots)
            matrix, self._modes = matrix[order][:, order], self._modes[order]
        self._blocks = matrix.tobsr((self._fields, self._fields))
        return None if is_by_node else slots


def _entries(blocks: Any) -> Csr:
    matrix = sparse.csr_array(blocks.tocsr(copy=True))
    matrix.eliminate_zeros()
    return matrix


def _strong_couplings(blocks: Any) -> Csr:
    rows, columns, nodes = entry_rows(blocks), blocks.indices, blocks.indptr.size - 1
    sizes = np.sqrt(np.einsum("ijk,ijk->i", blocks.data, blocks.data))
    is_own = rows == columns
    own = np.bincount(rows[is_own], sizes[is_own], nodes) ** 0.5
    sizes /= np.maximum(own[rows] * own[columns], np.finfo(float).tiny)
    sizes[is_own] = 0
    strong = sparse.csr_array((sizes, columns.copy(), blocks.indptr.copy()), shape=(nodes, nodes))
    strongest = strong.max(axis=1).toarray().ravel()
    strong.data[sizes < _STRONG * np.minimum(strongest[rows], strongest[columns])] = 0
    strong.eliminate_zeros()
    return strong


def _smoothed(blocks: Any, tentative: Any) -> Any:
    """After one step of block Jacobi."""
    rows, (width, _), nodes = entry_rows(blocks), blocks.blocksize, blocks.indptr.size - 1
    diagonal, is_own = np.zeros((nodes, width, width)), rows == blocks.indices
    diagonal[rows[is_own]] = blocks.data[is_own]
    # An aggregate too small to tell all modes apart has empty rows.
    entries = np.einsum("ijj->ij", diagonal)
    entries[:] = np.where(entries == 0, 1.0, entries * (1 + _LIFT))
    numbers = np.arange(nodes + 1, dtype=np.int32)
    inverse = sparse.bsr_array((np.linalg.inv(diagonal), numbers[:-1], numbers))
    space = VectorSpace(blocks.shape[0])
    v = space.probe(blocks.shape[0])
    for _ in range(_POWER_STEPS):
        check_time()
        image = blocks @ v
        step = inverse @ image
        radius = space.dot(step, image) / space.dot(v, image)
        v = step / space.norm(step)
    inverse.data *= -_DAMPING / radius
    return tentative + inverse @ (blocks @ tentative)


def lowest_modes(system: System, solves: Solves, count: int) -> Vector:
    """Rough eigenvectors of A x = λ diag(A) x, as rows, by Knyazev's LOBPCG (2001).

    SciPy's warns when it is cut short.
    """
    scales = np.sqrt(np.abs(system.diagonal))
    signed = np.copysign(scales, system.diagonal)

    def product(vectors: Vector) -> Vector:
        return np.array([system.product(v / scales) / signed for v in vectors])

    def preconditioned(vectors: Vector) -> Vector:
        return np.array([scales * solved(solves, signed * v) for v in vectors])

    # `@` would wake BLAS's threads, which then spin on the cycle's cores.
    def inner(first: Vector, second: Vector) -> Vector:
        return np.array([system.space.dots(second, v) for v in first])

    def combined(weights: Vector, vectors: Vector) -> Vector:
        return np.asarray(np.einsum("ij,jk->ik", weights, vectors))

    sources = system.space.probes(count, system.size)
    sources[:, system.fixed_rows()] = 0
    modes = basis = preconditioned(sources)
    images = product(basis)
    for _ in range(_EIGEN_STEPS):
        check_time()
        lengths = np.linalg.norm(basis, axis=1)
        if not (np.isfinite(images).all() and 0 < lengths.min() <= lengths.max() < np.inf):
            raise np.linalg.LinAlgError("the cycle diverges")
        spread, axes = np.linalg.eigh(inner(basis, basis) / np.outer(lengths, lengths))
        if (kept := spread > _DEPENDENT).sum() < count:
            raise np.linalg.LinAlgError("the cycle amplifies one mode above all others")
        frame = (axes[:, kept] / np.sqrt(spread[kept])).T / lengths  # makes the basis orthonormal
        values, vectors = np.linalg.eigh(frame @ inner(basis, images) @ frame.T)
        weights = vectors[:, :count].T @ frame
        moves = weights * (np.arange(len(basis)) >= count)
        mixed = np.vstack([weights, moves]) if len(basis) > count else weights
        basis, images = combined(mixed, basis), combined(mixed, images)
        modes = basis[:count]
        steps = preconditioned(images[:count] - values[:count, np.newaxis] * modes)
        basis, images = np.vstack([basis, steps]), np.vstack([images, product(steps)])
    return modes / scales
