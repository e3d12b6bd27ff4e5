"""Diagonal stand-ins for W_yy and the response S = c_u R⁻¹ c_uᵀ, and whether they are fair."""

from functools import cached_property

import numpy as np

from ..algebra import Operator, Vector, VectorSpace
from .controls import LIKE_MASS, Transform

_LEAST_SHARE = 0.05  # that a rough vector must get of a matrix's lumped form


class Response:
    """S, and `lumped`, its image of a constant."""

    def __init__(self, c_u: Operator, control_solve: Transform, space: VectorSpace) -> None:
        self._c_u, self._control_solve, self.space = c_u, control_solve, space
        self.lumped = np.maximum(self._product(np.ones(c_u.shape[0])), 0)
        self.total = space.sum(self.lumped)

    @cached_property
    def is_like_mass(self) -> bool:
        """Whether S treats rough vectors as it does a constant, so that lumping is fair."""
        space = self.space
        probe = space.probe(self.lumped.size)
        lumped = space.dot(probe, self.lumped * probe)
        return _LEAST_SHARE * lumped < space.dot(probe, self._product(probe)) < LIKE_MASS * lumped

    def _product(self, v: Vector) -> Vector:
        u = self._c_u.rmatvec(v)
        self._control_solve(u)
        return self._c_u.matvec(u)


class Observation:
    """W_yy. `lumped` is its image of a constant, cut off at zero and scaled back to its sum."""

    def __init__(self, hessian: Operator | None, states: int, space: VectorSpace) -> None:
        self._hessian, self._space = hessian, space
        self.lumped, self.total = np.zeros(states), 0.0
        if hessian is None:
            return
        constant = space.zeros(hessian.shape[0])
        constant[:states] = 1
        sums = hessian.matvec(constant)[:states]
        if (total := space.sum(sums)) > 0:
            np.maximum(sums, 0, out=sums)
            self.lumped, self.total = space.scale(total / space.sum(sums), sums, self.lumped), total

    @cached_property
    def is_local(self) -> bool:
        """Whether rough vectors feel W_yy as its lumped form says. Not so if f sees averages."""
        assert self._hessian
        space, states = self._space, self.lumped.size
        probe = space.probe(self._hessian.shape[0])
        probe[states:] = 0
        lumped = space.dot(probe[:states], self.lumped * probe[:states])
        return space.dot(probe, self._hessian.matvec(probe)) > _LEAST_SHARE * lumped


def row_signs(matrix: Operator, space: VectorSpace) -> Vector:
    """Those of the diagonal; where it is zero, that of the Schur complement."""
    diagonal = matrix.diagonal()
    signs, is_empty = np.sign(diagonal), diagonal == 0
    if space.any(is_empty.any()):
        probe = is_empty * space.probe(signs.size)
        flux = np.divide(matrix.matvec(probe), diagonal, out=np.zeros(signs.size), where=~is_empty)
        signs[is_empty] = -1.0 if space.dot(probe, matrix.matvec(flux)) > 0 else 1.0
    return signs
