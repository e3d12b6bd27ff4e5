"""Block preconditioners on multigrid, for Jacobians that are a PDE's or a network's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from ..checks import Vector
from .blocks import Blocks, Csr, Solve, is_crowded, positive
from .cycle import Cycle

_MOST_UNMATCHED = 20  # equalities; each costs a few iterations


@dataclass(frozen=True, eq=False)
class StateEquation:
    """Rows that determine some of the variables: A = [B N] with B square, and x = [y; u].

    Eliminating u leaves [[W_yy, Bᵀ], [B, −S]] with S = N W_uu⁻¹ Nᵀ. Multigrid is built on
    H = B + √(S W_yy), lumped, as in Pearson and Wathen (2012). A mode on which B, S and W_yy
    commute then has eigenvalues within 0.39 of 1, whatever their sizes.
    """

    rows: NDArray[np.intp]
    states: NDArray[np.intp]  # one for each of the rows
    divides_rows: bool  # by their diagonal entries, which undoes a scaling that spoils symmetry

    @classmethod
    def find(cls, blocks: Blocks, is_equality: NDArray[np.bool_]) -> "StateEquation | None":
        """Give each equality a variable on which it depends strongly, if multigrid then works."""
        sizes, candidates = abs(blocks.jacobian), is_equality & ~is_crowded(blocks.jacobian)
        # W tells the variables' units, but not where it vanishes.
        plain = np.ones(sizes.shape[1])
        for units in [blocks.lumped, plain] if blocks.lumped.all() else [plain]:
            columns = _strong_matching(sizes @ sparse.diags_array(units**-0.5), candidates)
            rows = np.flatnonzero(columns >= 0)
            if rows.size < max(is_equality.sum() - _MOST_UNMATCHED, 1):
                continue
            found = cls(rows, columns[rows], False), cls(rows, columns[rows], True)
            cycles = {choice: choice._cycle(blocks)[0] for choice in found}
            best = min(cycles, key=lambda choice: cycles[choice].error_left)
            if cycles[best].converges():
                return best
        return None

    def __call__(self, blocks: Blocks) -> Solve:
        (m, n), rows, y = blocks.jacobian.shape, self.rows, self.states
        others, u = np.delete(np.arange(m), rows), np.delete(np.arange(n), y)
        c_u, rest = blocks.jacobian[rows][:, u], blocks.jacobian[others]
        w_yy = blocks.hessian[y][:, y]
        lumped, slack = positive(blocks.lumped), blocks.slack[rows]
        control_solve = _approximate_inverse(blocks.hessian[u][:, u], lumped[u])
        cycle, factors = self._cycle(blocks)
        pivots = positive(rest.power(2) @ (1 / lumped) + blocks.slack[others])

        def solve(v: Vector) -> Vector:
            a, b, r, out = v[y], v[u], v[n + rows], np.empty_like(v)
            guess = factors * cycle(a, transposed=True)
            r += slack * guess - c_u @ control_solve(b - c_u.T @ guess)
            out[y] = state = cycle(factors * r)
            out[n + rows] = adjoint = factors * cycle(a - w_yy @ state, transposed=True)
            out[u] = control_solve(b - c_u.T @ adjoint)
            out[n + others] = (rest @ out[:n] - v[n + others]) / pivots
            return out

        return solve

    def _cycle(self, blocks: Blocks) -> tuple[Cycle, Vector]:
        """On H, with its rows multiplied by the factors."""
        equations, y = blocks.jacobian[self.rows], self.states
        c_y, sizes = equations[:, y], abs(equations)
        reach = np.where(is_crowded(sizes.T.tocsr()), 0.0, sizes.sum(axis=0))
        reach[y] = 0
        response = sizes @ (reach / positive(blocks.lumped)) + blocks.slack[self.rows]  # S, lumped
        matched = np.sqrt(response * abs(blocks.hessian[y][:, y]).sum(axis=1))
        diagonal = c_y.diagonal()
        factors = np.where(diagonal < 0, -1.0, 1.0)
        if self.divides_rows:
            factors /= positive(np.abs(diagonal))
        matrix = sparse.diags_array(factors) @ c_y + sparse.diags_array(np.abs(factors) * matched)
        return Cycle(matrix), factors


def is_network(blocks: Blocks) -> bool:
    """Whether each variable is in two rows at most, as a flow is, and A W⁻¹ Aᵀ suits multigrid."""
    columns = np.bincount(blocks.jacobian.indices, minlength=1)
    return bool(columns.max() <= 2) and _schur_cycle(blocks).converges()


def range_space(blocks: Blocks) -> Solve:
    """Eliminate x with a lumped W, and take a cycle on what is left."""
    jacobian, lumped, cycle = blocks.jacobian, positive(blocks.lumped), _schur_cycle(blocks)

    def solve(v: Vector) -> Vector:
        a, r = np.split(v, [lumped.size])
        multipliers = cycle(jacobian @ (a / lumped) - r)
        return np.concatenate([(a - jacobian.T @ multipliers) / lumped, multipliers])

    return solve


def _schur_cycle(blocks: Blocks) -> Cycle:
    schur = blocks.jacobian @ sparse.diags_array(1 / positive(blocks.lumped)) @ blocks.jacobian.T
    # The rows of a closed network sum to zero.
    return Cycle(schur + sparse.diags_array(positive(blocks.slack + 1e-10 * schur.diagonal())))


def _strong_matching(sizes: Csr, candidates: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each candidate row its own column, of an entry near the row's largest; or else −1."""
    least = np.where(candidates, 0.6 * sizes.max(axis=1).toarray().ravel(), np.inf)
    sizes.data[sizes.data < np.repeat(least, np.diff(sizes.indptr))] = 0
    sizes.eliminate_zeros()
    return np.asarray(maximum_bipartite_matching(sizes, perm_type="column"), dtype=np.intp)


def _approximate_inverse(matrix: Csr, lumped: Vector) -> Solve:
    """A cycle for a mass matrix or a smoothing term, where that works."""
    is_coupled = matrix.nnz > lumped.size and (matrix.diagonal() > 0).all()
    if is_coupled and (cycle := Cycle(matrix)).converges():
        return cycle
    return lambda v: v / lumped
