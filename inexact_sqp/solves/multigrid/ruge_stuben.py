"""One level of classical coarsening (Ruge and Stüben, 1987), from pyamg's kernels.

`pyamg.ruge_stuben_solver` gives the same levels, but spends half its time on copies between these
kernels, and holds all levels at once.
"""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyamg import amg_core
from scipy import sparse

from ...algebra import Csr, entry_rows
from ...compiled.deadline import check_time
from .hierarchy import Stage

_STRONG = 0.25  # a coupling's share of its row's strongest, as usual
_SLIGHT, _SLIGHT_SYMMETRIC = 0.01, 0.003  # shares of the diagonal below which entries are dropped
_CROWDED = 20  # entries a row
_GREEDY_LEVELS = 2  # below these, the order of the rows is too ragged to follow


def coarsen(
    matrix: Csr,
    depth: int,
    *,
    thorough: bool,
    convective: bool,
    thinned: bool,
    kernels: ModuleType | None,
) -> tuple[Stage, Csr] | None:
    """A level and the next one's matrix, or None if there is nothing to coarsen.

    The quick way suits regular grids. The thorough one, with the second pass and classical
    interpolation, costs twice as much and also serves unstructured meshes and convection. In 3D it
    fills in two to four times as much unless it is `thinned`.
    """
    thorough, is_exact = thorough or convective, None
    if kernels and not thorough and depth < _GREEDY_LEVELS:
        prolongation, is_coarse, is_exact = kernels.greedy_interpolation(matrix, _STRONG)
    else:
        strong = _strong_couplings(matrix)
        check_time()
        splitting = _splitting(strong, thorough)
        check_time()
        prolongation = _interpolation(matrix, strong, splitting, thorough)
        is_coarse = splitting.astype(bool)
        del strong
    if is_coarse.all() or not is_coarse.any():
        return None
    check_time()
    restriction = prolongation.T.tocsr()
    if kernels:
        coarse = kernels.triple_product(restriction, matrix, prolongation, is_exact)
    else:
        coarse = restriction @ matrix @ prolongation
    if thinned and (convective or (thorough and coarse.nnz > _CROWDED * coarse.shape[0])):
        _thin(coarse, convective)
    return Stage(matrix, prolongation, restriction, is_coarse), coarse


def _arrays(matrix: Csr) -> tuple[Any, Any, Any]:
    return matrix.indptr, matrix.indices, matrix.data


def _thin(matrix: Csr, convective: bool) -> None:
    """Move slight entries onto the diagonal. Without convection, symmetry is kept."""
    diagonal = matrix.diagonal()
    rows = entry_rows(matrix)
    if convective:
        limits = _SLIGHT * diagonal[rows]
    else:
        limits = _SLIGHT_SYMMETRIC * np.minimum(diagonal[rows], diagonal[matrix.indices])
    slight = np.flatnonzero(np.abs(matrix.data) < limits)
    diagonal += np.bincount(rows[slight], matrix.data[slight], diagonal.size)
    matrix.data[slight] = 0
    on_diagonal = np.flatnonzero(matrix.indices == rows)
    matrix.data[on_diagonal] = diagonal[rows[on_diagonal]]
    matrix.eliminate_zeros()


def _strong_couplings(matrix: Csr) -> Csr:
    """Only negative ones count, so that a mass matrix is smoothed and not coarsened."""
    indptr, indices, data = out = [np.empty_like(array) for array in _arrays(matrix)]
    amg_core.classical_strength_of_connection_min(matrix.shape[0], _STRONG, *_arrays(matrix), *out)
    strong = sparse.csr_array((data, indices, indptr), shape=matrix.shape)
    strong.data[strong.data > 0] = 0  # the diagonal
    strong.eliminate_zeros()
    return strong


def _splitting(strong: Csr, second_pass: bool) -> NDArray[np.int32]:
    strong.sort_indices()  # ties are then broken in the mesh's own order
    size, transposed = strong.shape[0], strong.tocsc()
    pattern = strong.indptr, strong.indices
    influence, splitting = np.zeros(size, np.int32), np.empty(size, np.int32)
    amg_core.rs_cf_splitting(
        size, *pattern, transposed.indptr, transposed.indices, influence, splitting
    )
    if second_pass:
        amg_core.rs_cf_splitting_pass2(size, *pattern, splitting)
    return splitting


def _interpolation(matrix: Csr, strong: Csr, splitting: NDArray[np.int32], classical: bool) -> Csr:
    size, indptr = matrix.shape[0], np.empty_like(matrix.indptr)
    if classical:
        amg_core.remove_strong_FF_connections(size, *_arrays(strong), splitting)
        strong.eliminate_zeros()
    amg_core.rs_direct_interpolation_pass1(size, strong.indptr, strong.indices, splitting, indptr)
    indices, data = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    arguments = size, *_arrays(matrix), *_arrays(strong), splitting, indptr, indices, data
    if classical:
        amg_core.rs_classical_interpolation_pass2(*arguments, True)
    else:
        amg_core.rs_direct_interpolation_pass2(*arguments)
    return sparse.csr_array((data, indices, indptr), shape=(size, int(splitting.sum())))
