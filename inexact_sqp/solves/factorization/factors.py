"""The factors of a matrix that is already scaled and ordered, checked by a solve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from ...algebra import Csr, Indices, Vector
from ...compiled.switch import LOADING, MEDIUM, forgo, kernels_if
from ..lifting import Lifting
from .cost import Cost
from .graph import graph_of, with_entries

# Added in turn to a singular matrix. Even the least would blur a fine mesh's smooth modes.
_SHIFTS = 0.0, 1e-13, 1e-8, 1e-3
_THRESHOLDS = 1e-4, 0.1  # a pivot below this share of its column's largest is replaced, in turn
_NOISE = 1e-11  # far above rounding, and in random directions, which smooth modes average out
_RESIDUAL = 1e-5  # that a solve may leave of a right-hand side of size 1,
_BACKWARD_ERROR = 1e-12  # or this share of its solution, if the matrix is ill-conditioned
_SINGULAR = 1e14  # a larger solution shows a matrix that is singular but for rounding
_GROWTH = 10  # of that error, in factors without pivoting
_SKEW = 1e-13  # the asymmetry that rounding explains
# Keep the order. Wider panels and merged supernodes were slower.
AS_ORDERED = dict(permc_spec="NATURAL", relax=1, panel_size=4, options={"SymmetricMode": True})


class Triangles(Protocol):
    def solve(self, b: Vector, trans: str = "N", /) -> Vector: ...


@dataclass(frozen=True)
class Factors:
    """The LU of A[rows][:, columns], scaled on both sides."""

    lu: Triangles
    rows: Indices
    columns: Indices
    row_scales: Vector
    column_scales: Vector
    lifting: Lifting | None = field(default=None, kw_only=True)  # of Dirichlet rows, beforehand

    takes_rows: ClassVar[bool] = True

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        """out = A⁻¹ b. `out` may be b."""
        sides = (self.rows, self.row_scales), (self.columns, self.column_scales)
        before, after = sides[::-1] if transposed else sides
        if self.lifting and not transposed:
            self.lifting.lift(b := b.copy())
        if solve_rows := getattr(self.lu, "solve_rows", None):
            solve_rows(b, before, out, after, transposed)
        else:
            solution = self.lu.solve((before[1] * b[..., before[0]]).T, "T" if transposed else "N")
            out[..., after[0]] = after[1] * solution.T
        if self.lifting and transposed:
            self.lifting.lift_transposed(out)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)


def factor_kernels(cost: Cost, seconds: float = 0.0) -> ModuleType | None:
    """For matrices of this cost, on which SuperLU is expected to spend so many more seconds."""
    module = "inexact_sqp.solves.factorization.supernodal"
    return kernels_if(module, repay=seconds >= LOADING, are_quicker=cost.entries >= MEDIUM)


class Compiled:
    """Our own factorization, for matrices in one order. It is several times as fast as SuperLU."""

    def __init__(self) -> None:
        self._factorizer: Any = None

    def factorizer(self, cost: Cost) -> Any:
        """For one more matrix, or None while SuperLU is to take them."""
        forgo(cost.superlu_seconds * (cost.entries >= MEDIUM))
        if self._factorizer is None and (kernels := factor_kernels(cost)):
            self._factorizer = kernels.Factorizer()
        return self._factorizer


def is_symmetric(matrix: Csr) -> bool:
    """Of an equilibrated matrix, up to rounding."""
    v = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return bool(np.abs(matrix @ v - v @ matrix).max(initial=0) <= _SKEW)


def is_accurate(lu: Triangles, matrix: Csr) -> bool:
    """As factors with pivoting would be."""
    residual, size = _probe(lu, matrix)
    return size < _SINGULAR and residual <= _GROWTH * _BACKWARD_ERROR * size


def fast_lu(matrix: Csr) -> SuperLU | None:
    """The factors by `splu`, if they are accurate. It is twice as fast where columns are long.

    It can crash once elimination leaves a column of exact zeros. With noise in every entry of
    the symmetric pattern, each entry of such a column is a coincidence of about 1 in 10⁵.
    """
    try:
        lu = splu(matrix + _NOISE * noise(matrix), diag_pivot_thresh=_THRESHOLDS[0], **AS_ORDERED)
    except RuntimeError:  # exactly singular
        return None
    return lu if _probe(lu, matrix)[0] <= _RESIDUAL else None


def bounded_lu(
    matrix: Csr, shift: Callable[[], Csr], most_fill: float, poll: Callable[[], None]
) -> SuperLU:
    """The factors by `spilu`, which survives a zero pivot, of the least shift that serves.

    Entries are dropped only if pivoting fills in more than `most_fill` times the matrix's.
    """
    options: dict[str, Any] = dict(drop_tol=0.0, drop_rule="basic,area", fill_factor=most_fill)
    for amount in _SHIFTS:
        shifted = _with_diagonal(matrix + amount * shift() if amount else matrix)
        for threshold in _THRESHOLDS:
            poll()
            try:
                lu = spilu(shifted, diag_pivot_thresh=threshold, **options, **AS_ORDERED)
            except RuntimeError:  # exactly singular
                break
            residual, size = _probe(lu, shifted)
            if not size < _SINGULAR:
                break
            if residual <= _RESIDUAL + _BACKWARD_ERROR * size:
                return lu
    return spilu(sparse.eye_array(matrix.shape[0], format="csc"))


def _with_diagonal(matrix: Csr) -> Csr:
    """With zeros stored there. `spilu` can write out of bounds if a column runs out of entries."""
    if not (missing := np.flatnonzero(matrix.diagonal() == 0)).size:
        return matrix
    stored = matrix.tocoo()
    places = tuple(np.append(axis, missing).astype(np.int32) for axis in stored.coords)
    return sparse.csc_array((np.append(stored.data, np.zeros(missing.size)), places), matrix.shape)


def noise(matrix: Csr) -> Csr:
    """Random entries wherever they add nothing to the predicted fill."""
    graph = graph_of(matrix)
    return with_entries(graph, np.random.default_rng(1).standard_normal(graph.nnz))


def _probe(lu: Triangles, matrix: Csr) -> tuple[float, float]:
    """The largest entries of the residual and the solution for a random right-hand side."""
    b = np.random.default_rng(0).standard_normal(matrix.shape[0])
    x = lu.solve(b)
    return np.abs(matrix @ x - b).max(initial=0), np.abs(x).max(initial=0)
