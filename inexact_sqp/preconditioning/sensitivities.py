"""J = B c_y⁻¹ c_u, the derivative of a few observations, where W_yy = BᵀB."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..algebra import Csr, Indices, Vector
from ..solves import Copies, Solves, solved

MOST_ROWS = 2000  # of B, and the most states that are observed together
AT_ONCE = 32  # rows that are solved for as one block
_NEGLIGIBLE = 1e-10  # a pivot of W_yy, as a share of its part's largest entry


def root_of(observed: Csr) -> Csr | None:
    """B, by a pivoted Cholesky factorization of each uncoupled part. None if it is too large."""
    seen = np.flatnonzero(observed.diagonal() > 0)
    if not seen.size or observed.nnz > MOST_ROWS**2:
        return None
    count, labels = connected_components(observed[seen][:, seen], directed=False)
    if count > MOST_ROWS or (sizes := np.bincount(labels)).max() > MOST_ROWS:
        return None
    seen, ends = seen[np.argsort(labels, kind="stable")], np.cumsum(sizes)
    entries = observed[seen][:, seen].tocoo()
    cuts, roots = np.searchsorted(entries.row, np.append(0, ends)), []
    for size, start, first, last in zip(sizes, ends - sizes, cuts, cuts[1:], strict=False):
        block, own = np.zeros((size, size)), slice(first, last)
        np.add.at(block, (entries.row[own] - start, entries.col[own] - start), entries.data[own])
        upper, order, rank, _ = linalg.lapack.dpstrf(block, tol=_NEGLIGIBLE * block.max())
        roots.append(sparse.coo_array(np.triu(upper[:rank])[:, np.argsort(order)]))
    if sum(root.shape[0] for root in roots) > MOST_ROWS:
        return None
    root = sparse.block_diag(roots, format="coo")
    return sparse.csr_array(
        (root.data, (root.row, seen[root.col])), (root.shape[0], observed.shape[0])
    )


class _Receivers(NamedTuple):
    """Sources with equal state matrices and equal receivers share their adjoint solves."""

    root: Csr  # in one source's states
    sources: list[tuple[slice, Indices]]  # each one's states, and its rows of B


class Sensitivities:
    def __init__(self, root: Csr, solves: Solves) -> None:
        self.root, self._solves, self.size = root, solves, root.shape[1]
        if isinstance(solves, Copies):
            self._solves, self.size = solves.solves, solves.size
        groups: dict[bytes, _Receivers] = {}
        for start in range(0, root.shape[1], self.size):
            own = root[:, (states := slice(start, start + self.size))]
            own = own[rows := np.flatnonzero(np.diff(own.indptr))]
            key = b"".join(part.tobytes() for part in (own.indptr, own.indices, own.data))
            groups.setdefault(key, _Receivers(own, [])).sources.append((states, rows))
        self._groups = list(groups.values())
        self.solve_count = sum(group.root.shape[0] for group in self._groups)  # of one source

    def jacobian(self, c_u: Csr, poll: Callable[[], None]) -> Vector:
        jacobian = np.zeros((self.root.shape[0], c_u.shape[1]))
        for root, sources in self._groups:
            couplings = [sparse.csr_array(c_u[states].T) for states, _ in sources]
            for first in range(0, root.shape[0], AT_ONCE):
                poll()
                block = slice(first, first + AT_ONCE)
                adjoints = solved(self._solves, root[block].toarray(), transposed=True).T.copy()
                for (_, rows), coupling in zip(sources, couplings, strict=True):
                    jacobian[rows[block]] += (coupling @ adjoints).T
        return jacobian
