"""From a user's matrix to pyamg's coarse levels."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from inexact_sqp.checks import Vector

Csr: TypeAlias = Any
Coarsening: TypeAlias = Callable[[Csr], Any]  # returns a pyamg MultilevelSolver

COARSEST = 50  # a level of up to this size is inverted densely
_LARGEST_DENSE = 500  # or up to this, where the coarsening ends early


class Stage(NamedTuple):
    matrix: Csr
    prolongation: Csr
    restriction: Csr
    is_coarse: NDArray[np.bool_]  # for each point, whether the next level keeps it


def ruge_stuben(matrix: Csr, thorough: bool = False) -> Any:
    """Classical coarsening: quick, which suits regular grids, or thorough at twice the cost."""
    import pyamg

    return pyamg.ruge_stuben_solver(
        matrix,
        # Only negative couplings count as strong, so a mass matrix is smoothed and not coarsened.
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        CF=("RS", {"second_pass": thorough}),
        interpolation="classical" if thorough else "direct",
        max_coarse=COARSEST,
    )


def normalized(source: Any, name: str, diagonal: Vector | None) -> tuple[Csr, Vector | float]:
    """A private copy of source + diag(diagonal), and the factors that its rows were scaled by.

    They give it a positive diagonal of size one, whatever the model's signs and units.
    """
    matrix = sparse.csr_array(source, dtype=np.float64, copy=diagonal is None)
    if diagonal is not None:
        matrix = matrix + sparse.diags_array(diagonal, format="csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.nnz > np.iinfo(np.int32).max:
        raise ValueError(f"{name}: pyamg takes fewer than 2³¹ entries, got {matrix.nnz}")
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    entries = matrix.diagonal()
    if matrix.shape[0] > COARSEST and not entries.all():
        raise ValueError(
            f"{name}: multigrid needs a nonzero diagonal, got 0 in row "
            f"{np.flatnonzero(entries == 0)[0]}. Give state_solver (your own solves) instead"
        )
    size = float(np.median(np.abs(entries[:: 1 + entries.size // 1000]))) or 1.0
    if (entries >= 0).all():
        matrix.data /= size
        return matrix, 1 / size
    factors = np.where(entries < 0, -1 / size, 1 / size)
    matrix.data *= np.repeat(factors, np.diff(matrix.indptr))
    return matrix, factors


def local_order(matrix: Csr) -> NDArray[np.int32] | None:
    """A numbering that keeps neighbours close, for caches and threads; None if this one does."""
    size = matrix.shape[0]
    sample = np.arange(0, size, 1 + size // 1000)
    entries = matrix[sample].tocoo()
    if np.abs(entries.col - sample[entries.row]).sum() <= entries.nnz * size / 10:
        return None
    return np.ascontiguousarray(reverse_cuthill_mckee(matrix), dtype=np.int32)


def coarsen(matrix: Csr, coarsening: Coarsening) -> tuple[list[Stage], Vector]:
    """The levels to smooth on, and the dense matrix below them."""
    stages = []
    if matrix.shape[0] > COARSEST:
        hierarchy = coarsening(matrix)
        if not hasattr(hierarchy, "levels"):
            found = type(hierarchy).__name__
            raise TypeError(f"multigrid(matrix): expected a pyamg MultilevelSolver, got {found}")
        for fine, coarse in pairwise(hierarchy.levels):
            if not np.isfinite(coarse.A.data).all():
                break  # interpolation fails on matrices far from elliptic
            is_coarse = getattr(fine, "splitting", np.zeros(matrix.shape[0])).astype(bool)
            stages.append(Stage(matrix, fine.P.tocsr(), fine.R.tocsr(), is_coarse))
            matrix = sparse.csr_array(coarse.A)
    size = matrix.shape[0]
    if size <= (_LARGEST_DENSE if stages else COARSEST):
        return stages, matrix.toarray()
    # It did not coarsen, as a mass matrix does not: smoothing is all that it needs or can get.
    nothing = sparse.csr_array((size, 0))
    stages.append(Stage(matrix, nothing, nothing.T.tocsr(), np.zeros(size, dtype=bool)))
    return stages, np.empty((0, 0))


def is_symmetric(matrix: Csr) -> bool:
    """Whether the matrix equals its transpose up to the rounding of an assembly."""
    probe = np.random.default_rng(0).random(matrix.shape[0])
    defect = np.abs(matrix @ probe - matrix.T @ probe)
    return bool((defect <= 1e-10 * np.abs(matrix.diagonal())).all())
