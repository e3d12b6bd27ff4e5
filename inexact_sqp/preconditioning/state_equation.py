"""A PDE in a plain problem's Jacobian: rows that determine some of the variables, the states."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..algebra import Box, Csr, Indices, Mask, Operator, Vector, VectorSpace
from ..solves import Budget, Inverse
from ..solves.factorization import is_crowded
from .blocks import Blocks, BlockSolve
from .controls import HessianCost, Transform
from .matrices import Matrices, positive

_MOST_UNMATCHED = 20  # equalities; each costs a few iterations
_WORKING = 0.4  # the most that state solves may leave of an error
_STRONG = 0.6  # a state's entry, as a share of its row's largest


class HiddenPDE:
    """A = [c_y c_u] on `rows`, with one of `states` for each. It keeps a solve's set-ups."""

    def __init__(
        self, rows: Indices, states: Indices, shape: tuple[int, int], budget: Budget
    ) -> None:
        m, n = shape
        self._rows, self._others = rows, np.delete(np.arange(m), rows)
        self._order = np.concatenate([states, np.delete(np.arange(n), states)])  # x to [y; u]
        self._space = VectorSpace(n)
        self._inverse, self._cost = Inverse(budget), HessianCost(rows.size, self._space, budget)

    @classmethod
    def find(cls, matrices: Matrices, is_equality: Mask, budget: Budget) -> "HiddenPDE | None":
        """The first guess on which state solves work."""
        for rows, states in _guesses(matrices, is_equality):
            if max(is_equality.sum() - _MOST_UNMATCHED, 1) <= rows.size < matrices.lumped.size:
                found = cls(rows, states, matrices.jacobian.shape, budget)
                blocks = found.blocks(matrices)
                blocks.solves()
                if blocks.contraction() <= _WORKING:
                    return found
        return None

    def blocks(self, matrices: Matrices) -> Blocks:
        m, order = self._rows.size, self._order
        equations = matrices.jacobian[self._rows][:, order]
        c_y, c_u = (_operator(part, "jacobian(x)") for part in (equations[:, :m], equations[:, m:]))
        hessian = _operator(matrices.hessian[order][:, order], "hessian(x, multipliers)")
        parts = *np.split(matrices.barrier[order], [m]), matrices.slack[self._rows]
        on_y, on_u, slack = (part if part.any() else None for part in parts)
        cost = self._cost.at(hessian, 0.0)
        return Blocks(
            c_y, c_u, hessian, self._space, self._inverse, lambda: c_y, cost, on_y, on_u, slack
        )

    def has_remote_bounds(self, matrices: Matrices, bounds: Box | None) -> bool:
        """Whether most states are bounded and have no control of their own, as matching needs."""
        if bounds is None:
            return False
        is_bounded = (np.isfinite(bounds.lower) | np.isfinite(bounds.upper)) & ~bounds.is_fixed
        states, controls = np.split(self._order, [self._rows.size])
        is_remote = np.diff(matrices.jacobian[self._rows][:, controls].indptr) == 0
        return bool(np.mean(is_bounded[states] & is_remote) > 1 / 2)

    def embed(self, matrices: Matrices, block_solve: BlockSolve) -> Transform:
        """The other rows follow, each by itself."""
        m, n, rest = self._rows.size, self._order.size, matrices.jacobian[self._others]
        own, others = np.concatenate([self._order, n + self._rows]), n + self._others
        pivots = rest.power(2) @ (1 / positive(matrices.lumped)) + matrices.slack[self._others]
        pivots = positive(pivots)

        def solve(v: Vector) -> None:
            work = v[own]
            block_solve(work[:m], work[m:n], work[n:])
            v[own] = work
            v[others] = (rest @ v[:n] - v[others]) / pivots

        return solve


def _operator(matrix: Csr, name: str) -> Operator:
    matrix.sort_indices()
    return Operator(matrix, matrix.shape, name)


def _guesses(matrices: Matrices, is_equality: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Rows, and a variable for each on which it depends strongly."""
    sizes, is_candidate = abs(matrices.jacobian), is_equality & ~is_crowded(matrices.jacobian)
    # W tells the variables' units, but not where it vanishes.
    plain = np.ones(sizes.shape[1])
    for units in [matrices.lumped, plain] if matrices.lumped.all() else [plain]:
        strong = _strong_entries(sizes @ sparse.diags_array(units**-0.5), is_candidate)
        # States are often numbered as their equations are, first or last in x. That also finds
        # a pressure, whose equation does not depend on it.
        rows = np.flatnonzero(is_candidate)
        for first in (0, plain.size - rows.size) if 0 < rows.size < plain.size else ():
            is_weak = strong[rows].diagonal(first) == 0
            if is_weak.mean() < 1 / 2:
                kept = np.flatnonzero(~is_weak | (is_weak.sum() > _MOST_UNMATCHED))
                yield rows[kept], first + kept
        columns = maximum_bipartite_matching(strong, perm_type="column")
        rows = np.flatnonzero(columns >= 0)
        yield rows, columns[rows]


def _strong_entries(sizes: Csr, is_candidate: Mask) -> Csr:
    least = np.where(is_candidate, _STRONG * sizes.max(axis=1).toarray().ravel(), np.inf)
    sizes.data[sizes.data < np.repeat(least, np.diff(sizes.indptr))] = 0
    sizes.eliminate_zeros()
    return sizes
