"""Private sparse copies of the blocks of the primal-dual matrix [[W, Aᵀ], [A, −D]]."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from ..checks import Vector
from ..linear import Operator

if TYPE_CHECKING:
    from ..evaluation import Point

Csr: TypeAlias = Any
Solve: TypeAlias = Callable[[Vector], Vector]

_MOST_ENTRIES = 100  # a row and column, on average
_PROBES = 3


@dataclass(frozen=True)
class Blocks:
    hessian: Csr  # W, or a diagonal of its size where it is not sparse
    jacobian: Csr
    slack: Vector  # D ≥ 0: of the inequalities, and of a dual regularization
    is_exact: bool  # whether `hessian` is W itself

    @classmethod
    def at(cls, point: "Point") -> "Blocks | None":
        """None unless the Jacobian is sparse."""
        jacobian = _entries(point.jacobian)
        if jacobian is None:
            return None
        hessian, is_exact = _stand_in(point.hessian)
        return cls(hessian, jacobian, np.zeros(point.m), is_exact)

    def modified(self, shift: float, metric: Operator | None, diagonal: Vector | None) -> "Blocks":
        n = self.hessian.shape[0]
        hessian, slack = self.hessian, self.slack
        if shift:
            added = sparse.eye_array(n) if metric is None else _stand_in(metric)[0]
            hessian = hessian + shift * added
        if diagonal is not None:
            hessian, slack = hessian + sparse.diags_array(diagonal[:n]), -diagonal[n:]
        return Blocks(sparse.csr_array(hessian), self.jacobian, slack, self.is_exact)

    def assembled(self) -> Csr:
        corner = sparse.diags_array(-self.slack)
        rows = [[self.hessian, self.jacobian.T], [self.jacobian, corner]]
        return sparse.block_array(rows, format="csr")

    @cached_property
    def lumped(self) -> Vector:
        """The row sums of |W|."""
        return np.asarray(abs(self.hessian).sum(axis=1))


def positive(sizes: Vector) -> Vector:
    """Sizes to divide by: zeros become a small share of the usual entry."""
    given = sizes[sizes > 0]
    return np.where(sizes > 0, sizes, 1e-6 * np.median(given) if given.size else 1.0)


def is_crowded(matrix: Csr) -> Any:
    """For each row, whether it is one of the dense few, such as an integral's."""
    counts = np.diff(matrix.indptr)
    return counts > max(3 * np.sqrt(matrix.shape[1]), 10 * counts.mean())


def _entries(operator: Operator) -> Csr | None:
    """The nonzero entries if they are few, whatever the format that they came in."""
    matrix = operator.matrix
    if matrix is None:  # the operators of autodiff can find theirs
        matrix = getattr(operator._source, "assembled", None)
    if matrix is None:
        return None
    count = np.count_nonzero(matrix.data if sparse.issparse(matrix) else matrix)
    if count > _MOST_ENTRIES * sum(operator.shape):
        return None
    copy = sparse.csr_array(matrix, copy=True)
    copy.sum_duplicates()
    copy.eliminate_zeros()
    return copy if np.isfinite(copy.data).all() else None


def _stand_in(operator: Operator) -> tuple[Csr, bool]:
    """A symmetric operator's entries, or else an estimate of its row norms; and which it is."""
    if (matrix := _entries(operator)) is not None:
        return matrix, True
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, operator.shape[0]))
    sizes = np.mean([np.abs(operator.matvec(probe)) for probe in signs], axis=0)
    return sparse.diags_array(np.nan_to_num(sizes, posinf=0), format="csr"), False
