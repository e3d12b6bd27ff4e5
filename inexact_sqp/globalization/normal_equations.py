"""The least d with A d = b, from products with a Jacobian of full rank."""

from collections.abc import Callable

import numpy as np

from ..algebra import Vector
from ..evaluation import Point
from ..krylov import Ending, Minres

EXACT = 1e-12  # the accuracy that stands for an exact solve [rounding]
_MOST_ITERATIONS = 1000  # of MINRES [cap]


class RankDeficient(Exception):
    """A has no right inverse here, or none that can be computed."""


class NormalEquations:
    """A Aᵀ as a system for MINRES, balanced by its diagonal where that can be seen."""

    def __init__(self, point: Point) -> None:
        self._jacobian, self._space, self._work = point.jacobian, point.space, np.empty(point.n)
        self.weights: Vector | float = 1.0
        if (matrix := point.jacobian.matrix) is not None:
            squares = np.asarray((matrix * matrix).sum(axis=1)).ravel()
            if not point.space.least(squares) > 0:
                raise RankDeficient
            self.weights = squares**-0.5

    def multiply(self, v: Vector, out: Vector) -> None:
        self._jacobian.apply_transposed(self.weights * v, self._work)
        self._jacobian.apply(self._work, out)
        out *= self.weights

    def precondition(self, v: Vector, out: Vector) -> None:
        out[:] = v

    def solve(
        self,
        b: Vector,
        accuracy: float,
        noise: float = 0.0,
        limit: int = _MOST_ITERATIONS,
        count: Callable[[str, int, float], None] | None = None,
    ) -> Vector:
        solver = Minres(self, np.zeros(b.size), self.weights * b, self._space)
        first, ending = solver.residual_norm, None
        # The error exceeds the residual by up to A's condition number, which is not known.
        target = max(tightened(accuracy) * first, noise)
        while not (solver.residual_norm <= target or ending or solver.iterations >= limit):
            ending = solver.advance()
            if count:
                count("MINRES", solver.iterations, solver.residual_norm / first)
        if ending is Ending.NOT_FINITE or solver.residual_norm > max(accuracy * first, target):
            raise RankDeficient
        return self.weights * solver.solution


def tightened(accuracy: float) -> float:
    return max(accuracy**3, EXACT)
