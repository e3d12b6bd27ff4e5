"""The Hessian R of the control cost: its approximate inverse, and the metric that it gives."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import Csr, Operator, OperatorLike, Vector, VectorSpace, compressed
from inexact_sqp.preconditioning.controls import OpaqueCost, Transform, division, in_place
from inexact_sqp.preconditioning.matrices import stand_in
from inexact_sqp.solves import Budget, Solves
from inexact_sqp.solves.multigrid import is_symmetric

from .levels import Levels, acts_symmetrically, petsc_matrix

_SKEW = 1e-6  # the relative asymmetry that rounding may explain
_LEAST_MASS = 1e-12  # as a share of R's size


class Regularization:
    def __init__(
        self,
        source: OperatorLike,
        controls: int,
        space: VectorSpace,
        name: str = "regularization",
        levels: Levels | None = None,
    ) -> None:
        """`levels` may hold the set-up of an earlier R."""
        self._space, self._levels = space, levels
        self._operator = given = Operator(source, (controls, controls), name)
        self._opaque: OpaqueCost | None = None
        self._diagonal: Vector | float | None = None
        total = space.sum(given.matvec(np.ones(controls)))
        if not math.isfinite(total):
            raise ValueError(f"{name}: expected finite entries, got NaN or inf")
        is_opaque = given.matrix is None and not petsc_matrix(given)
        trace = self._read_operator() if is_opaque else self._read_matrix()
        # R's value on a constant control: the mass in it, without the derivatives.
        self._mass = max(total, _LEAST_MASS * trace) / space.total(controls)

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if name != "_solves"}

    def _read_operator(self) -> float:
        given, space = self._operator, self._space
        self._opaque = cost = OpaqueCost(given.matvec, given.shape[0], space)
        if not cost.energy > 0:
            raise ValueError(
                f"{given.name}: expected a positive definite operator, got vᵀR v = {cost.energy:g}"
            )
        u, v = space.probes(2, given.shape[0])
        if abs(space.dot(u, given.matvec(v)) - space.dot(v, given.matvec(u))) > _SKEW * cost.energy:
            raise ValueError(f"{given.name}: expected a symmetric operator")
        return cost.energy

    def _read_matrix(self) -> float:
        given, space, (controls, _) = self._operator, self._space, self._operator.shape
        matrix = None if given.matrix is None else sparse.csr_array(given.matrix)
        diagonal = given.diagonal().copy()
        if not (diagonal > 0).all():
            index = int(np.argmin(diagonal))
            raise ValueError(
                f"{given.name}: expected a positive definite matrix, got the diagonal entry "
                f"{diagonal[index]:g} at index {index}"
            )
        if matrix is None:
            probe = space.probe(controls)
            is_diagonal = not space.max_norm(given.matvec(probe) - diagonal * probe)
        else:
            is_diagonal = np.count_nonzero(matrix.data) == controls
        if is_diagonal:
            self._diagonal = compressed(diagonal)
            entries = np.broadcast_to(self._diagonal, (1, controls))  # a constant takes no memory
            matrix = sparse.dia_array((entries, [0]), shape=given.shape)
        elif not (acts_symmetrically(given, space) if matrix is None else is_symmetric(matrix)):
            raise ValueError(f"{given.name}: expected a symmetric matrix")
        elif matrix is not None:
            matrix = matrix.copy()
        if matrix is not None:
            self._operator = Operator(matrix, given.shape, given.name)
        return space.sum(diagonal)

    def apply_metric(self, x: Vector, out: Vector, factor: float, add: bool) -> None:
        """diag(mass·I, R). A shift along R convexifies; the first block makes it a norm."""
        states, space = x.size - self._operator.shape[0], self._space
        (space.axpy if add else space.scale)(factor * self._mass, x[:states], out[:states])
        self._operator.apply(x[states:], out[states:], factor, add)

    def entries(self) -> Csr | None:
        matrix = self._operator.matrix
        return None if matrix is None else sparse.csr_array(matrix)

    def metric_matrix(self, states: int) -> Operator:
        matrix = sparse.block_diag(
            [self._mass * sparse.eye_array(states), stand_in(self._operator)]
        )
        return Operator(matrix, matrix.shape, "metric")

    def inverse(
        self, shift: float, barrier: Vector | None = None, levels: Levels | None = None
    ) -> Transform:
        """About (R + shift·R + diag(barrier))⁻¹. A barrier needs levels that last for one solve."""
        factor, added = 1 + shift, 0.0 if barrier is None else barrier
        if self._opaque:
            return self._opaque.inverse(factor, added)
        if self._diagonal is not None:
            is_plain = not shift and barrier is None
            return division(
                self._diagonal if is_plain else factor * self._diagonal + added, self._space
            )
        if barrier is None:
            return in_place(self._solves, 1 / factor)
        assert levels
        return in_place(levels.fit(self._operator, barrier / factor), 1 / factor)

    @cached_property
    def _solves(self) -> Solves:
        return (self._levels or Levels(self._space, Budget(), "control")).fit(self._operator)
