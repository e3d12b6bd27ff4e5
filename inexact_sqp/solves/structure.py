"""The block triangular form of a matrix: time steps, sources, and fields coupled one way."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..algebra import Csr, Indices
from .base import System

_LEAST_SIZE = 256  # smaller blocks are solved several at once
_RUN = 4096  # the size at which a run of small, unequal blocks is cut


class Partition(NamedTuple):
    """In this order, the matrix is lower triangular in the blocks between these edges."""

    order: Indices | None  # None: as it is
    edges: Indices


def partition(system: System) -> Partition | None:
    """None if the matrix is best solved whole."""
    matrix, size = system.stored, system.size
    if size <= 2 * _LEAST_SIZE:
        return None
    block = equal_block_size(matrix)
    # Small blocks with nothing between them, as of a discontinuous mass matrix, are no steps.
    if block and (block >= _LEAST_SIZE or _are_coupled(matrix, block)):
        block *= -(-_LEAST_SIZE // block)
        return Partition(None, np.append(np.arange(0, size, block), size))
    return _by_components(matrix) if size > 2 * _RUN and _may_fall_apart(system) else None


def _are_coupled(matrix: Csr, block: int) -> bool:
    starts = np.arange(0, matrix.shape[0], block)
    return bool((np.minimum.reduceat(matrix.indices, matrix.indptr[starts]) < starts).any())


def _may_fall_apart(system: System) -> bool:
    """Whether a sample shows couplings that go one way, or copies that are interleaved."""
    rows, entries = system.sample
    rows, columns = rows[entries.row[entries.data != 0]], entries.col[entries.data != 0]
    return np.gcd.reduce(columns - rows) != 1 or not system.stored[columns, rows].all()


def equal_block_size(matrix: Csr) -> int | None:
    """The size of the least equal blocks in which the matrix, as numbered, is lower triangular."""
    size, indptr, indices = matrix.shape[0], matrix.indptr, matrix.indices
    small = np.flatnonzero(size % np.arange(1, math.isqrt(size) + 1) == 0) + 1
    candidates = [  # one row rules out most
        block
        for block in np.union1d(small, size // small)[:-1].tolist()
        if (indices[indptr[block - 1] : indptr[block]] < block).all()
    ]
    if not candidates or not np.diff(indptr).all() or matrix.nnz == size:
        return None
    reach = np.maximum.accumulate(np.maximum.reduceat(indices, indptr[:-1]))
    for block in candidates:
        if (reach[block - 1 :: block] < np.arange(block, size + 1, block)).all():
            return int(block)
    return None


def _by_components(matrix: Csr) -> Partition | None:
    """The strongly connected components of the graph, which do not depend on the numbering."""
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix + sparse.csr_array(matrix.shape)
        matrix.sum_duplicates()
    count, labels = connected_components(matrix, connection="strong")
    is_fixed = np.diff(matrix.indptr) <= 1  # Dirichlet rows
    if count <= np.count_nonzero(is_fixed) + 1:
        return None
    entries = matrix.tocoo()
    users = labels[entries.row]
    if (users < labels[entries.col]).any():  # SciPy's labels are in order, but need not be
        return None
    # A Dirichlet row stays with the first block that uses it, or else with the row before it, so
    # that the blocks keep the model's regular numbering.
    labels[is_fixed] = count
    is_use = is_fixed[entries.col] & ~is_fixed[entries.row]
    np.minimum.at(labels, entries.col[is_use], users[is_use])
    placed = np.flatnonzero(labels < count)
    labels = labels[placed[np.maximum(np.cumsum(labels < count) - 1, 0)]]
    sizes = np.bincount(labels)
    ends = np.cumsum(sizes)
    is_large, is_cut = sizes >= _LEAST_SIZE, ends // _RUN > (ends - sizes) // _RUN
    edges = np.unique(np.r_[0, (ends - sizes)[is_large], ends[is_large | is_cut], labels.size])
    return Partition(np.argsort(labels, kind="stable"), edges) if edges.size > 2 else None
