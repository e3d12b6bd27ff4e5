"""Preconditioned MINRES (Paige and Saunders, 1975), for symmetric K and positive definite P.

Lanczos gives K Z = V T with Z = P V; rotations factor T = Q R; the iterate moves along the columns
w of Z R⁻¹. The same recurrence on K z carries K w, and with it the true residual.
Storage: nine vectors.
"""

import math

import numpy as np

from ..algebra import Vector, VectorSpace
from ..algebra.space import UNDERFLOW
from .base import NEGLIGIBLE, Ending, KrylovSolver, LinearSystem

_ZERO = NEGLIGIBLE**1.25  # the relative residual in P's norm at which Lanczos has ended
_CANCELLED = 1e-8  # the share of its terms below which a sum has too few digits


class Minres(KrylovSolver):
    name = "MINRES"

    def __init__(
        self, system: LinearSystem, solution: Vector, residual: Vector, space: VectorSpace
    ) -> None:
        super().__init__(system, solution, residual, space)
        # v and z are stored unnormalized: their length is beta = sqrt(vᵀz).
        self._v, self._v_old = residual.copy(), np.zeros_like(residual)
        self._z, self._z_next, self._kz = np.empty((3, residual.size))
        self._w, self._w_old, self._kw, self._kw_old = np.zeros((4, residual.size))
        self._beta, self._beta_old = 0.0, math.inf
        self._rotations = (1.0, 0.0), (1.0, 0.0)  # (cosine, sine) of the last but one and the last
        self._remainder = 0.0  # the last entry of the rotated right-hand side
        self._matrix_norm = 0.0

    def _iterate(self) -> Ending | None:
        if not self._beta and (ending := self._begin()):
            return ending
        space, beta, z, kz = self._space, self._beta, self._z, self._kz

        self._system.multiply(z, kz)
        alpha = space.dot(z, kz) / beta / beta
        if not math.isfinite(alpha):
            return Ending.NOT_FINITE
        v_next = space.scale(-beta / self._beta_old, self._v_old, out=self._v_old)
        space.axpy(1 / beta, kz, v_next)
        space.axpy(-alpha / beta, self._v, v_next)
        self._system.precondition(v_next, self._z_next)
        pairs = [(v_next, self._z_next)]
        if space.ranks > 1:  # three more inner products cost less than one more reduction
            pairs += (self.residual, self.residual), (self.residual, v_next), (v_next, v_next)
        square, *products = space.batch(pairs)
        if not math.isfinite(square):
            return Ending.NOT_FINITE
        above = beta if self._beta_old < math.inf else 0.0
        self._matrix_norm = max(self._matrix_norm, math.hypot(above, alpha))
        negligible = NEGLIGIBLE * self._matrix_norm
        if square < -(negligible**2):
            return Ending.INDEFINITE_PRECONDITIONER
        beta_next = math.sqrt(max(square, 0.0))
        self._tridiagonal.append((alpha, beta_next))

        (cosine_old, sine_old), (cosine, sine) = self._rotations
        second = sine_old * above
        first = cosine * cosine_old * above + sine * alpha
        unrotated = cosine * alpha - sine * cosine_old * above
        diagonal = math.hypot(unrotated, beta_next)
        if diagonal <= negligible:
            return Ending.BREAKDOWN
        self._rotations = (cosine, sine), (unrotated / diagonal, beta_next / diagonal)
        step = unrotated / diagonal * self._remainder
        self._remainder *= -beta_next / diagonal

        weights = 1 / beta / diagonal, -first / diagonal, -second / diagonal
        space.recur(weights, (z, self._w, self._w_old), step, self.solution)
        space.recur(weights, (kz, self._kw, self._kw_old), -step, self.residual)
        self._w, self._w_old, self._kw, self._kw_old = self._w_old, self._w, self._kw_old, self._kw
        self._v, self._v_old, self._z, self._z_next = v_next, self._v, self._z_next, z
        self._beta, self._beta_old = beta_next, beta
        foreseen = products and _combined_norm(
            (beta_next / diagonal) ** 2, -step / diagonal, *products
        )
        self.residual_norm = foreseen or space.norm(self.residual)
        if beta_next <= negligible or abs(self._remainder) <= self._smallest_remainder:
            # Zero in P's norm: that is a solution, unless P is singular.
            is_small = self.residual_norm <= self._rounding_level / math.sqrt(NEGLIGIBLE)
            return Ending.SOLVED if is_small else Ending.BREAKDOWN
        return None

    def synchronize(self) -> None:
        """Nothing is pending: each iteration updates both arrays."""

    def _begin(self) -> Ending | None:
        self._system.precondition(self._v, self._z)
        square = self._space.dot(self._v, self._z)
        if not math.isfinite(square):
            return Ending.NOT_FINITE
        if square <= 0:
            return Ending.INDEFINITE_PRECONDITIONER
        self._beta = self._remainder = math.sqrt(square)
        self._smallest_remainder = _ZERO * self._beta
        return None


def _combined_norm(a: float, b: float, rr: float, rv: float, vv: float) -> float:
    """‖a r + b v‖ from inner products, and 0 where they cannot tell it.

    The next residual is such a sum of the last one and the next Lanczos vector.
    """
    terms = a * a * rr + b * b * vv
    square = terms + 2 * a * b * rv
    return math.sqrt(square) if _CANCELLED * terms < square and min(rr, vv) > UNDERFLOW else 0.0
