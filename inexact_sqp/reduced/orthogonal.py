"""Decompositions for a problem that brings none. Their A⁻ is Aᵀ(A Aᵀ)⁻¹."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..algebra import ROUNDING, Vector
from ..evaluation import Point
from ..globalization import NormalEquations, RankDeficient
from .decomposition import Decomposition

LARGEST_BASIS = 200  # variables, up to which A and Z⁻ are formed [tuned]
_LEAST_SINGULAR_VALUE = 1e-11  # of A with balanced rows, relative to the largest [rounding]


class Unconstrained(Decomposition):
    name = "no constraints"

    def __init__(self, point: Point) -> None:
        super().__init__(point.space, point.n, 0, point.n)

    def tangent(self, h: Vector, accuracy: float) -> Vector:
        return h.copy()

    def transversal(self, c: Vector, accuracy: float) -> Vector:
        return np.zeros(self.n)

    def reduce(self, v: Vector, accuracy: float) -> tuple[Vector, Vector]:
        return v.copy(), np.empty(0)


class SmoothBasis(Decomposition):
    """The orthonormal Z⁻ that is nearest to the last one.

    A factorization's own basis can jump between nearby points, which would spoil the differences
    of reduced gradients (Coleman and Sorensen, 1984).
    """

    name = "an orthonormal basis"

    def __init__(self, point: Point, last: Vector | None) -> None:
        n, m = point.n, point.m
        super().__init__(point.space, n, m, n - m)
        matrix: Any = point.jacobian.matrix
        if matrix is None:
            matrix = np.array([point.jacobian.rmatvec(row) for row in np.eye(m)])
        matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        lengths = np.abs(matrix).max(axis=1)
        if not (np.isfinite(lengths).all() and lengths.all()):
            raise RankDeficient
        left, values, right = linalg.svd(matrix / lengths[:, None], lapack_driver="gesvd")
        # Rows may differ in their units, but not by so much that one is lost in another's rounding.
        least = max(_LEAST_SINGULAR_VALUE, ROUNDING * lengths.max() / lengths.min())
        if values[-1] / values[0] <= least:
            raise RankDeficient
        self._inverse: Vector = (right[:m].T / values) @ (left.T / lengths)
        self.basis: Vector = right[m:].T
        if last is not None and m < n:
            self.basis = self.basis @ linalg.polar(self.basis.T @ last)[0]

    def tangent(self, h: Vector, accuracy: float) -> Vector:
        return self.basis @ h

    def transversal(self, c: Vector, accuracy: float) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):  # a trial point's c can be vast
            return self._inverse @ c

    def reduce(self, v: Vector, accuracy: float) -> tuple[Vector, Vector]:
        with np.errstate(over="ignore", invalid="ignore"):  # the caller looks for inf and NaN
            return v @ self.basis, v @ self._inverse


class Projections(Decomposition):
    """Z⁻ is the projector I − A⁻A, so h has n entries. MINRES solves with A Aᵀ."""

    name = "MINRES projections"

    def __init__(self, point: Point) -> None:
        super().__init__(point.space, point.n, point.m, point.n)
        self._jacobian, self._normal = point.jacobian, NormalEquations(point)

    def tangent(self, h: Vector, accuracy: float) -> Vector:
        return self.reduce(h, accuracy)[0]

    def transversal(self, c: Vector, accuracy: float) -> Vector:
        return self._jacobian.rmatvec(self._solve(c, accuracy, 0.0))

    def reduce(self, v: Vector, accuracy: float) -> tuple[Vector, Vector]:
        rounded = self._jacobian.matvec(ROUNDING * self.space.probe(self.n) * v)
        noise = self.space.norm(self._normal.weights * rounded)
        weights = self._solve(self._jacobian.matvec(v), accuracy, noise)
        projected = v.copy()
        self._jacobian.apply_transposed(weights, projected, -1.0, add=True)
        return projected, weights

    def _solve(self, b: Vector, accuracy: float, noise: float) -> Vector:
        count = self.monitor.count_inner if self.monitor else None
        return self._normal.solve(b, accuracy, noise, self.limit, count)
