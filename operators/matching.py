"""Diagonal stand-ins for W_yy and the response S = c_u R⁻¹ c_uᵀ, and PRESB's γ, with γ² S ≈ W_yy.

Control bounds add their barrier to R, and so shrink S where they are active. State bounds add
theirs to W_yy, and γ then varies from point to point.
"""

import math

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator
from inexact_sqp.space import VectorSpace

from .preconditioners import Transform

_LEAST_SHARE = 0.05  # that a rough vector must get of a matrix's lumped form


class Response:
    """S, and `lumped`, its image of a constant."""

    def __init__(self, c_u: Operator, control_solve: Transform, space: VectorSpace) -> None:
        self._c_u, self._control_solve, self.space = c_u, control_solve, space
        self.lumped = np.maximum(self._product(np.ones(c_u.shape[0])), 0)
        self.total = space.sum(self.lumped)

    def is_like_mass(self) -> bool:
        """Whether S treats rough vectors as it does a constant, so that lumping is fair."""
        space = self.space
        probe = space.probe(self.lumped.size)
        lumped = space.dot(probe, self.lumped * probe)
        return _LEAST_SHARE * lumped < space.dot(probe, self._product(probe)) < 3 * lumped

    def _product(self, v: Vector) -> Vector:
        u = self._c_u.rmatvec(v)
        self._control_solve(u)
        return self._c_u.matvec(u)


def lumped_observation(hessian: Operator, states: int, space: VectorSpace) -> Vector:
    """W_yy's image of a constant, cut off at zero and scaled back to the sum that it had."""
    observed = _row_sums(hessian, states)
    total = space.sum(observed)
    if not total > 0:
        return np.zeros(states)
    np.maximum(observed, 0, out=observed)
    return space.scale(total / space.sum(observed), observed, out=observed)


def observes_locally(hessian: Operator, lumped: Vector, space: VectorSpace) -> bool:
    """Whether rough vectors feel W_yy as its lumped form says. Not so if f sees only averages."""
    probe = space.probe(hessian.shape[0])
    probe[lumped.size :] = 0
    on_y = probe[: lumped.size]
    return space.dot(probe, hessian.matvec(probe)) > _LEAST_SHARE * space.dot(on_y, lumped * on_y)


def observation_weight(hessian: Operator, response: Response) -> float:
    """One γ for the whole domain, from W_yy's and S's images of a constant."""
    observed = response.space.sum(_row_sums(hessian, response.lumped.size))
    return math.sqrt(observed / response.total) if observed > 0 and response.total > 0 else 0.0


def barrier_weight(barrier: Vector, response: Response, unbounded: Response) -> Vector | float:
    """γ for the states' barrier, where the control acts. `unbounded` has R without its barrier.

    It is zero elsewhere. There the control acts from afar, which leaves few modes for the barrier
    to disturb, and GMRES finds them.
    """
    if not unbounded.is_like_mass():
        return 0.0
    is_controlled = unbounded.lumped > 0
    square = np.divide(barrier, unbounded.lumped, out=np.zeros_like(barrier), where=is_controlled)
    square *= unbounded.total / (response.total or math.inf)
    return np.asarray(np.sqrt(square, out=square))


def _row_sums(hessian: Operator, states: int) -> Vector:
    return hessian.matvec(np.repeat([1.0, 0.0], [states, hessian.shape[0] - states]))[:states]
