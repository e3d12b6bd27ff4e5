"""A sparse matrix with a few dense rows and columns, which would fill every coarse level.

    [ A  B ]⁻¹   [ I  −A⁻¹B ] [ A⁻¹      ] [ I       0 ]
    [ C  D ]   = [ 0   I    ] [      S⁻¹ ] [ −C A⁻¹  I ]        S = D − C A⁻¹ B

A⁻¹B and C A⁻¹ are computed accurately, once, since the terms of S may cancel.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from ..checks import Vector
from .base import Built, Csr, Indices, Solves, solved
from .factorization import is_crowded

WIDEST = 64  # unknowns of the border; each takes two vectors
_SPARED = 32  # one entry in so many is sampled
_ACCURACY, _RESTART, _RESTARTS = 1e-9, 20, 5


def dense_unknowns(matrix: Csr) -> Indices:
    """Those whose row or column is dense. A sample of the entries shows if a column can be."""
    is_dense = is_crowded(matrix)
    sample = matrix.indices[
        np.random.default_rng(0).integers(matrix.nnz or 1, size=matrix.nnz // _SPARED)
    ]
    if _SPARED * np.bincount(sample, minlength=1).max() > matrix.shape[0] ** 0.5:
        is_dense |= is_crowded(matrix.T.tocsr())
    return np.flatnonzero(is_dense)


def bordered(matrix: Csr, dense: Indices, build: Callable[[Csr], Built]) -> Built:
    # A multiplier, as of a mean value, leaves A singular unless one unknown of it is taken along.
    sizes = abs(matrix[dense[matrix.diagonal()[dense] == 0]])
    sizes.data[np.isin(sizes.indices, dense)] = 0
    border = np.union1d(dense, sizes.argmax(axis=1) if sizes.shape[0] else dense)
    # The border's rows and columns of A are the identity's, which keeps the numbering.
    is_border = np.isin(np.arange(matrix.shape[0]), border)
    inside = sparse.diags_array(1.0 * ~is_border, format="csr")
    unit = np.abs(matrix.diagonal()).mean() or 1.0
    interior = inside @ matrix @ inside + sparse.diags_array(unit * is_border, format="csr")
    built = build(interior)
    right = np.array(
        [_accurate(interior, built.solves, b, False) for b in _lines(matrix.T, border, inside)]
    )
    left = np.array(
        [_accurate(interior, built.solves, c, True) for c in _lines(matrix, border, inside)]
    )
    schur = matrix[border][:, border].toarray() - matrix[border] @ right.T
    try:
        inverse: Any = np.linalg.inv(schur)
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(np.nan_to_num(schur))
    solves = _Bordered(built.solves, border, left, right, inverse)
    return Built(solves, f"{built.name}, bordered by dense rows", built.is_exact, built.is_accurate)


def _lines(matrix: Csr, border: Indices, inside: Csr) -> Vector:
    return np.asarray((sparse.csr_array(matrix)[border] @ inside).toarray())


def _accurate(matrix: Csr, solves: Solves, b: Vector, transposed: bool) -> Vector:
    matrix = matrix.T if transposed else matrix
    system = LinearOperator(
        matrix.shape, lambda v: solved(solves, matrix @ v, transposed), dtype=float
    )
    with np.errstate(all="ignore"):
        goal = solved(solves, b, transposed)
        return np.asarray(
            gmres(system, goal, rtol=_ACCURACY, restart=_RESTART, maxiter=_RESTARTS)[0]
        )


class _Bordered:
    def __init__(
        self, interior: Solves, border: Indices, left: Vector, right: Vector, inverse: Vector
    ) -> None:
        self._interior, self._border = interior, border
        self._factors = (left, inverse, right), (right, inverse.T, left)

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        left, inverse, right = self._factors[transposed]
        on_border = inverse @ (b[self._border] - left @ b)
        b[self._border] = 0
        (self._interior.solve_transposed if transposed else self._interior.solve)(b, out)
        out -= on_border @ right
        out[self._border] = on_border

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)
