"""The Lagrangian's gradient beside an iterate, without harm to the Jacobian held there.

A user's operator is valid only until the function that returned it is called again. So a matrix
is copied before the first call elsewhere, and any other operator is asked for anew after each.
"""

from collections.abc import Sequence
from functools import cached_property

from ..algebra import Operator, OperatorLike, Vector
from .point import Point
from .units import inverse, over, scaled, times


class NearbyGradient:
    """x -> ∇f(x) + A(x)ᵀλ + z, with the multipliers of a point."""

    def __init__(self, point: Point) -> None:
        units = point.evaluator.units
        self._x, self._unit, self._space = times(point.x, units.x), units.x, point.space
        self._multipliers = over(point.multipliers, units.rows)
        self._bound_multipliers = point.bound_multipliers
        self._evaluator, self._counts = point.evaluator, point.evaluator.counts
        self._held = point.evaluator.structure.held_blocks(point.given_jacobian)
        self._is_jacobian_needed = self._space.max_norm(self._multipliers) > 0
        self._are_copied = False

    def __call__(self, x: Vector) -> Vector:
        self._evaluator.poll()
        total = over(self._evaluator.gradient(x), self._unit)  # the blocks are in the user's units
        if self._is_jacobian_needed:
            self._add_adjoint(times(x, self._unit), total)
        total = times(total, self._unit)
        if self._bound_multipliers is not None:
            self._space.axpy(1.0, self._bound_multipliers, total)
        return total

    def _add_adjoint(self, x: Vector, total: Vector) -> None:
        are_matrices = all(block.matrix is not None for block in self._held)
        if are_matrices and not self._are_copied:
            self._rebind([block.matrix.copy() for block in self._held if block.matrix is not None])
            self._are_copied = True
        try:
            self._counts.adjoint_products += 1
            blocks = self._held, self._blocks(x), self._evaluator.structure.block_places()
            for held, source, (rows, columns) in zip(*blocks, strict=True):
                block = Operator(source, held.shape, held.name)
                block.apply_transposed(self._multipliers[rows], total[columns], add=True)
        finally:
            if not are_matrices:
                self._rebind(self._blocks(self._x))

    def _blocks(self, x: Vector) -> Sequence[OperatorLike]:
        self._counts.jacobian += 1
        return self._evaluator.structure.jacobian_blocks(x)

    def _rebind(self, sources: Sequence[OperatorLike]) -> None:
        """In place, since the linear system and the preconditioner hold these operators too."""
        for block, source in zip(self._held, sources, strict=True):
            for name, member in vars(Operator).items():
                if isinstance(member, cached_property):
                    vars(block).pop(name, None)
            Operator.__init__(block, source, block.shape, block.name)


def shared_hessian(point: Point, model: OperatorLike, is_secant: bool = False) -> OperatorLike:
    """Return the model of ∇²L, after showing it to a problem whose preconditioner needs one."""
    unit, given = point.evaluator.units.x, model
    if unit is not None:
        given = scaled(inverse(unit), Operator(model, (point.n, point.n), "hessian"), inverse(unit))
    point.evaluator.structure.use_hessian(times(point.x, unit), given, is_secant)
    return model
