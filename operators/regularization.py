"""The Hessian R of the control cost: its approximate inverse, and the metric that it gives."""

from functools import cached_property

import numpy as np
from scipy import sparse

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator, OperatorLike, Product
from inexact_sqp.space import VectorSpace

from .multigrid import Multigrid, is_symmetric
from .wrapping import linear_operator


class Regularization:
    def __init__(self, source: OperatorLike, controls: int) -> None:
        given = Operator(source, (controls, controls), "regularization").matrix
        if given is None:
            raise TypeError("regularization: expected a sparse matrix, got an operator")
        matrix = sparse.csr_array(given)
        diagonal = matrix.diagonal()
        if not np.isfinite(matrix.data).all():
            raise ValueError("regularization: expected finite entries, got NaN or inf")
        if not (diagonal > 0).all():
            index = int(np.argmin(diagonal))
            raise ValueError(
                "regularization: expected a positive definite matrix, got the diagonal entry "
                f"{diagonal[index]:g} at index {index}"
            )
        if not is_symmetric(matrix):
            raise ValueError("regularization: expected a symmetric matrix")
        self._is_diagonal = np.count_nonzero(matrix.data) == controls
        matrix = sparse.diags_array(diagonal) if self._is_diagonal else matrix.copy()
        self._operator = Operator(matrix, matrix.shape, "regularization")
        # R's value on a constant control: the mass in it, without the derivatives.
        self._mass = max(matrix.sum() / controls, 1e-12 * diagonal.mean())

    def metric(self, states: int) -> OperatorLike:
        """diag(mass·I, R). A shift along R convexifies; the first block makes it a norm."""

        def product(x: Vector) -> Vector:
            return np.concatenate([self._mass * x[:states], self._operator.matvec(x[states:])])

        size = states + self._operator.shape[0]
        return linear_operator((size, size), product, product)

    def inverse(self, shift: float) -> Product:
        """v -> about (R + shift·R)⁻¹ v, in a new array."""
        solve = self._solve
        return (lambda v: solve(v) / (1 + shift)) if shift else solve

    @cached_property
    def _solve(self) -> Product:
        matrix = self._operator.matrix
        assert matrix is not None
        if not self._is_diagonal:
            return Multigrid(matrix, "regularization").solve
        diagonal = matrix.data[0]
        return lambda v: v / diagonal


def estimated_inverse(hessian: Operator, states: int, shift: float) -> Product:
    """The stand-in without R: a multiple of the identity, of the size of the Hessian's u block."""
    size = hessian.shape[0]
    space = VectorSpace(size)
    probe = space.probe(size)
    whole = space.norm(hessian.matvec(probe)) / space.norm(probe)
    probe[:states] = 0
    block = space.norm(hessian.matvec(probe)[states:]) / space.norm(probe)
    scale = (block or whole) + shift or 1.0
    return lambda v: v / scale
