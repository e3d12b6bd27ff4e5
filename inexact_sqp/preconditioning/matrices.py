"""Private sparse copies of the blocks of the primal-dual matrix [[W, Aᵀ], [A, −D]]."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..algebra import Csr, Operator, Vector

_MOST_ENTRIES, _SMALL = 100, 1000**2  # a row and column, on average; or in all
_PROBES, _SLIGHT = 3, 1e-6  # for an operator's row norms; a zero's share of the usual size


@dataclass(frozen=True)
class Matrices:
    hessian: Csr  # W, or a diagonal of its size where it is not sparse
    jacobian: Csr
    is_exact: bool  # whether `hessian` is W itself
    diagonal: Vector | None = None  # what barriers and a dual regularization add to the whole

    def modified(
        self, shift: float, metric: Operator | None, diagonal: Vector | None
    ) -> "Matrices":
        hessian = self.hessian
        if shift:
            added = sparse.eye_array(hessian.shape[0]) if metric is None else stand_in(metric)
            hessian = sparse.csr_array(hessian + shift * added)
        return Matrices(hessian, self.jacobian, self.is_exact, diagonal)

    def with_diagonal(self, shift: float, diagonal: Vector | None) -> "Matrices":
        """Like `modified` without a metric, but W and its pattern stay as they are."""
        added = np.repeat([shift, 0.0], self.jacobian.shape[::-1])
        return replace(self, diagonal=added if diagonal is None else added + diagonal)

    @property
    def count(self) -> int:
        """Of the whole matrix's entries."""
        return int(self.hessian.nnz + 2 * self.jacobian.nnz)

    @property
    def barrier(self) -> Vector:
        n = self.hessian.shape[0]
        return np.zeros(n) if self.diagonal is None else self.diagonal[:n]

    @property
    def slack(self) -> Vector:
        """D ≥ 0."""
        m, n = self.jacobian.shape
        return np.zeros(m) if self.diagonal is None else -self.diagonal[n:]

    def assembled(self) -> Csr:
        hessian = self.hessian + sparse.diags_array(self.barrier)
        rows = [[hessian, self.jacobian.T], [self.jacobian, sparse.diags_array(-self.slack)]]
        return sparse.block_array(rows, format="csr")

    @cached_property
    def lumped(self) -> Vector:
        """The row sums of |W|, with the barrier."""
        return np.asarray(abs(self.hessian).sum(axis=1) + self.barrier)


def positive(sizes: Vector) -> Vector:
    """Sizes to divide by: zeros become a small share of the usual entry."""
    given = sizes[sizes > 0]
    return np.where(sizes > 0, sizes, _SLIGHT * np.median(given) if given.size else 1.0)


def has_entries(operator: Operator) -> bool:
    """Whether `entries_of` may find any, without the work."""
    return operator.matrix is not None or hasattr(type(operator.source), "assembled")


def entries_of(operator: Operator, keeps_zeros: bool = False) -> Csr | None:
    """The nonzero entries if they are few, whatever the format that they came in.

    Stored zeros mark where entries are to come, which an ordering for the whole solve needs.
    """
    matrix = operator.matrix
    if matrix is None:  # the operators of autodiff can find theirs
        matrix = getattr(operator.source, "assembled", None)
    if matrix is None:
        return None
    count = np.count_nonzero(matrix.data if sparse.issparse(matrix) else matrix)
    if count > max(_MOST_ENTRIES * sum(operator.shape), _SMALL):
        return None
    copy = sparse.csr_array(matrix, copy=True)
    copy.sum_duplicates()
    if not keeps_zeros or copy.nnz > _MOST_ENTRIES * sum(operator.shape):
        copy.eliminate_zeros()
    return copy if np.isfinite(copy.data).all() else None


def formed(operator: Operator, poll: Callable[[], None]) -> Csr | None:
    """The entries of a small operator, from a product for each column."""
    if has_entries(operator) and (matrix := entries_of(operator)) is not None:
        return matrix
    columns = np.empty(operator.shape[::-1])
    for unit, column in zip(np.eye(operator.shape[1]), columns, strict=True):
        poll()
        operator.apply(unit, column)
    return sparse.csr_array(columns.T) if np.isfinite(columns).all() else None


def stand_in(operator: Operator) -> Csr:
    """A symmetric operator's entries, or else an estimate of its row norms."""
    if (matrix := entries_of(operator)) is not None:
        return matrix
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, operator.shape[0]))
    sizes = np.mean([np.abs(operator.matvec(probe)) for probe in signs], axis=0)
    return sparse.diags_array(np.nan_to_num(sizes, posinf=0), format="csr")
