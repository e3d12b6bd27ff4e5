"""The Hessian R of the control cost: its approximate inverse, and the metric that it gives."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator, OperatorLike, compressed
from inexact_sqp.norms import gain
from inexact_sqp.solves.multigrid import Multigrid, is_symmetric
from inexact_sqp.space import VectorSpace

from .levels import Levels, acts_symmetrically, diagonal_of, petsc_matrix
from .preconditioners import StateSolves, Transform


class Regularization:
    def __init__(self, source: OperatorLike, controls: int, space: VectorSpace) -> None:
        self._space = space
        self._operator = given = Operator(source, (controls, controls), "regularization")
        matrix = None if given.matrix is None else sparse.csr_array(given.matrix)
        if matrix is None and not petsc_matrix(given):
            raise TypeError("regularization: expected a sparse matrix, got an operator")
        diagonal, total = diagonal_of(given), space.sum(given.matvec(np.ones(controls)))
        if not math.isfinite(total):
            raise ValueError("regularization: expected finite entries, got NaN or inf")
        if not (diagonal > 0).all():
            index = int(np.argmin(diagonal))
            raise ValueError(
                "regularization: expected a positive definite matrix, got the diagonal entry "
                f"{diagonal[index]:g} at index {index}"
            )
        if matrix is None:
            probe = space.probe(controls)
            is_diagonal = not space.max_norm(given.matvec(probe) - diagonal * probe)
        else:
            is_diagonal = np.count_nonzero(matrix.data) == controls
        if not is_diagonal and not (
            acts_symmetrically(given, space) if matrix is None else is_symmetric(matrix)
        ):
            raise ValueError("regularization: expected a symmetric matrix")
        self._diagonal = compressed(diagonal) if is_diagonal else None
        if is_diagonal:
            source = sparse.dia_array((diagonal[np.newaxis], [0]), shape=given.shape)
        elif matrix is not None:
            source = matrix.copy()
        self._operator = Operator(source, given.shape, "regularization")
        # R's value on a constant control: the mass in it, without the derivatives.
        self._mass = max(total, 1e-12 * space.sum(diagonal)) / space.total(controls)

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
            return _division((1 + shift) * self._diagonal if shift else self._diagonal, self._space)
        return lambda v: self._multigrid.solve(v / (1 + shift), v)

    def barrier_inverse(self, shift: float, barrier: Vector, levels: Levels) -> Transform:
        """The same for R + shift·R + diag(barrier), on levels that last for one solve."""
        if self._diagonal is not None:
            return _division((1 + shift) * self._diagonal + barrier, self._space)
        cycle = levels.fit(self._operator, barrier / (1 + shift))
        return lambda v: cycle.solve(v / (1 + shift), v)

    @cached_property
    def _multigrid(self) -> StateSolves:
        if petsc_matrix(self._operator):
            return Levels(None, "control_", self._space).fit(self._operator)
        return Multigrid(self._operator.matrix, "regularization")


def estimated_inverse(
    hessian: Operator, states: int, shift: float, barrier: Vector | None, space: VectorSpace
) -> Transform:
    """The stand-in without R: a multiple of the identity, of the size of the Hessian's u block."""
    size = hessian.shape[0]
    probe = space.probe(size)
    probe[:states] = 0
    block = gain(lambda v: hessian.matvec(v)[states:], probe, space)
    scale = (block or gain(hessian.matvec, space.probe(size), space)) + shift or 1.0
    return _division(scale if barrier is None else scale + barrier, space)


def _division(divisor: Vector | float, space: VectorSpace) -> Transform:
    def solve(v: Vector) -> None:
        if isinstance(divisor, np.ndarray):
            v /= divisor
        else:
            space.scale(1 / divisor, v, out=v)

    return solve
