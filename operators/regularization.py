"""The Hessian R of the control cost: its approximate inverse, and the metric that it gives."""

from functools import cached_property

import numpy as np
from scipy import sparse

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator, OperatorLike
from inexact_sqp.norms import gain
from inexact_sqp.space import VectorSpace

from .multigrid import Multigrid, ReusedMultigrid, is_symmetric
from .preconditioners import Transform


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
        self._diagonal = diagonal if np.count_nonzero(matrix.data) == controls else None
        if self._diagonal is None:
            matrix = matrix.copy()
        else:
            matrix = sparse.dia_array((diagonal, 0), shape=matrix.shape)
        self._operator = Operator(matrix, matrix.shape, "regularization")
        # R's value on a constant control: the mass in it, without the derivatives.
        self._mass = max(matrix.sum() / controls, 1e-12 * diagonal.mean())

    def metric(self, states: int) -> OperatorLike:
        """diag(mass·I, R). A shift along R convexifies; the first block makes it a norm."""
        space = VectorSpace(states)

        def apply(x: Vector, out: Vector, factor: float, add: bool) -> None:
            (space.axpy if add else space.scale)(factor * self._mass, x[:states], out[:states])
            self._operator.apply(x[states:], out[states:], factor, add)

        size = states + self._operator.shape[0]
        return InPlaceOperator((size, size), apply, apply)

    def inverse(self, shift: float) -> Transform:
        """Overwrites v with about (R + shift·R)⁻¹ v."""
        if self._diagonal is not None:
            return _division((1 + shift) * self._diagonal if shift else self._diagonal)
        return lambda v: self._multigrid.solve(v / (1 + shift), v)

    def barrier_inverse(self, shift: float, barrier: Vector, levels: ReusedMultigrid) -> Transform:
        """The same for R + shift·R + diag(barrier), on levels that last for one solve."""
        if self._diagonal is not None:
            return _division((1 + shift) * self._diagonal + barrier)
        cycle = levels.fit(self._operator, barrier / (1 + shift))
        return lambda v: cycle.solve(v / (1 + shift), v)

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self._operator.matrix, "regularization")


def estimated_inverse(
    hessian: Operator, states: int, shift: float, barrier: Vector | None
) -> Transform:
    """The stand-in without R: a multiple of the identity, of the size of the Hessian's u block."""
    size = hessian.shape[0]
    space = VectorSpace(size)
    probe = space.probe(size)
    probe[:states] = 0
    block = gain(lambda v: hessian.matvec(v)[states:], probe, space)
    scale = (block or gain(hessian.matvec, space.probe(size), space)) + shift or 1.0
    return _division(scale if barrier is None else scale + barrier)


def _division(divisor: Vector | float) -> Transform:
    def solve(v: Vector) -> None:
        v /= divisor

    return solve
