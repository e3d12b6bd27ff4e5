"""From a user's matrix to one that multigrid can smooth, and on to its coarse levels."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...algebra import Csr, Mask, Operator, Vector
from ..base import nonzero

Coarsening: TypeAlias = Callable[[Csr], Any]  # returns a pyamg MultilevelSolver

COARSEST = 50  # a level of up to this size is inverted densely
MOST_LEVELS = 30
_LARGEST_DENSE = 500  # or up to this, where the coarsening ends early
_FILL = 4  # the coarsening ends before a level with this many times the entries of the finest
_FAIR = 1e9  # a size of the diagonal that needs no scaling, nor does its reciprocal
_SAMPLE, _NEAR = 1000, 10  # rows to look at; a neighbour is near within the size over this
ROUNDED = 1e-10  # the skewness of a symmetric matrix


class Stage(NamedTuple):
    matrix: Csr
    prolongation: Csr
    restriction: Csr
    is_coarse: Mask  # for each point, whether the next level keeps it


Step: TypeAlias = Callable[[Csr, int], tuple[Stage, Csr] | None]  # from a depth to the next


def normalized(
    source: Any, name: str, diagonal: Vector | None, may_share: bool, divides_rows: bool
) -> tuple[Csr, Vector | float | None]:
    """source + diag(diagonal), and the factors that its rows were scaled by.

    They give it a positive diagonal that float32 can hold, whatever the model's signs and units.
    None stands for ones.
    """
    matrix = sparse.csr_array(source, dtype=np.float64)
    entries = matrix.diagonal()
    if may_share and matrix.has_canonical_format and entries.all() and matrix.data.all():
        if diagonal is not None:
            matrix.data = matrix.data.copy()
            entries += diagonal
            matrix.setdiag(entries)
    else:
        matrix = matrix.copy() if diagonal is None else matrix + sparse.diags_array(diagonal)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        entries = matrix.diagonal()
    if matrix.nnz > np.iinfo(np.int32).max:
        raise ValueError(f"{name}: pyamg takes fewer than 2³¹ entries, got {matrix.nnz}")
    matrix.indices = np.ascontiguousarray(matrix.indices, np.int32)
    matrix.indptr = np.ascontiguousarray(matrix.indptr, np.int32)
    if matrix.shape[0] > COARSEST and not entries.all():
        raise ValueError(
            f"{name}: multigrid needs a nonzero diagonal, got 0 in row "
            f"{np.flatnonzero(entries == 0)[0]}. Leave `multigrid` out for such a matrix"
        )
    size = float(np.median(np.abs(entries[:: 1 + entries.size // _SAMPLE]))) or 1.0
    if (entries >= 0).all() and not divides_rows:
        if 1 / _FAIR < size < _FAIR:
            return matrix, None
        matrix.data = matrix.data / size
        return matrix, 1 / size
    factors = np.where(entries < 0, -1 / size, 1 / size)
    if divides_rows:
        np.divide(1, entries, out=factors, where=entries != 0)
    matrix.data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return matrix, factors


def dense_inverse(matrix: Vector) -> Vector:
    """The pseudo-inverse, in units in which no row passes for rounding error beside the others."""
    sizes = np.outer(*[np.sqrt(np.abs(nonzero(matrix.diagonal())))] * 2)
    return np.asarray(np.linalg.pinv(matrix / sizes) / sizes)


def upwinded(matrix: Csr) -> Csr:
    """The matrix with the least diffusion added that leaves no two couplings of opposite sign.

    Central differences and Galerkin elements have such pairs above a cell Péclet number of 1, and
    Gauss-Seidel diverges on them. This is the discrete upwinding of Kuzmin and Turek (2002).
    """
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    added = positive.multiply(negative.T.astype(bool))
    if not added.nnz:
        return matrix
    added = added + added.T
    return sparse.csr_array(matrix - added + sparse.diags_array(added.sum(axis=1)))


def local_order(matrix: Csr) -> NDArray[np.int32] | None:
    """A numbering that keeps neighbours close, for caches and threads; None if this one does."""
    size = matrix.shape[0]
    sample = np.arange(0, size, 1 + size // _SAMPLE)
    entries = matrix[sample].tocoo()
    if np.abs(entries.col - sample[entries.row]).sum() <= entries.nnz * size / _NEAR:
        return None
    return np.ascontiguousarray(reverse_cuthill_mckee(matrix), dtype=np.int32)


def steps_of(coarsening: Coarsening) -> Step:
    """A user's pyamg hierarchy, level by level."""
    levels: list[Any] = []

    def step(matrix: Csr, depth: int) -> tuple[Stage, Csr] | None:
        if not depth:
            hierarchy = coarsening(matrix)
            if not hasattr(hierarchy, "levels"):
                found = type(hierarchy).__name__
                raise TypeError(
                    f"multigrid(matrix): expected a pyamg MultilevelSolver, got {found}"
                )
            levels.extend(hierarchy.levels)
        fine = levels.pop(0)
        if not levels:
            return None
        is_coarse = getattr(fine, "splitting", np.zeros(matrix.shape[0])).astype(bool)
        # A copy, since levels are updated in place and the user may have kept the hierarchy.
        return Stage(matrix, fine.P.tocsr(), fine.R.tocsr(), is_coarse), levels[0].A.copy()

    return step


def stages(matrix: Csr, step: Step, most_levels: int) -> Iterator[Stage | Vector]:
    """The levels to smooth on, each made when the last is done with; then the dense matrix."""
    depth, most_entries = 0, _FILL * matrix.nnz
    while matrix.shape[0] > COARSEST and depth < most_levels and (found := step(matrix, depth)):
        if found[1].nnz > most_entries or not np.isfinite(found[1].data).all():
            break  # interpolation fails on matrices far from elliptic
        yield found[0]
        matrix, depth = sparse.csr_array(found[1]), depth + 1
        del found
    size = matrix.shape[0]
    if size <= (_LARGEST_DENSE if depth else COARSEST):
        yield matrix.toarray()
        return
    # It did not coarsen, as a mass matrix does not: smoothing is all that it needs or can get.
    nothing = sparse.csr_array((size, 0))
    yield Stage(matrix, nothing, nothing.T.tocsr(), np.zeros(size, dtype=bool))
    yield np.empty((0, 0))


def is_symmetric(matrix: Csr) -> bool:
    """Whether the matrix equals its transpose up to the rounding of an assembly."""
    return bool((skewness(matrix) <= ROUNDED).all())


def skewness(matrix: Csr) -> Vector:
    """For each row, about how far it is from its column, relative to the diagonal."""
    probe = np.random.default_rng(0).random(matrix.shape[0])
    operator = Operator(matrix, matrix.shape, "matrix")
    defect = operator.matvec(probe)
    operator.apply_transposed(probe, defect, -1.0, add=True)
    np.abs(defect, out=defect)
    with np.errstate(divide="ignore"):
        np.divide(defect, np.abs(operator.diagonal()), out=defect, where=defect != 0)
    return np.asarray(defect)
