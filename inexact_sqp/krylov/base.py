"""The interface that MINRES and GMRES share."""

import abc
import enum
import math
from typing import ClassVar, Protocol

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..algebra import EPSILON, Vector, VectorSpace

NEGLIGIBLE = 50 * EPSILON  # a relative residual or pivot that is rounding error


class LinearSystem(Protocol):
    def multiply(self, v: Vector, out: Vector) -> None:
        """out = K v."""

    def precondition(self, v: Vector, out: Vector) -> None:
        """out ≈ K⁻¹ v."""


class Ending(enum.Enum):
    """Why a solver cannot go on. Its iterate and residual are still valid."""

    SOLVED = "the residual is at rounding level"
    BREAKDOWN = "breakdown: the matrix or the preconditioner is singular"
    STAGNATION = "stagnation: a whole restart cycle made no progress"
    INDEFINITE_PRECONDITIONER = "the preconditioner is not positive definite"
    NOT_FINITE = "a product or the preconditioner gave NaN or inf"


class KrylovSolver(abc.ABC):
    """Solves K z = b in place, from `solution` = z₀ and `residual` = b − K z₀.

    After `advance`, `residual_norm` is ‖b − K z‖₂, unpreconditioned. After `synchronize`, the
    caller's two arrays hold z and b − K z. Neither of these costs a product.
    """

    name: ClassVar[str]

    def __init__(
        self, system: LinearSystem, solution: Vector, residual: Vector, space: VectorSpace
    ) -> None:
        self._system, self._space = system, space
        self.solution, self.residual = solution, residual
        self.residual_norm = space.norm(residual)
        self.iterations = 0
        self._tridiagonal: list[tuple[float, float]] = []  # Lanczos's (α, β)
        self._rounding_level = NEGLIGIBLE * self.residual_norm

    def advance(self) -> Ending | None:
        """One iteration: one product and one application of the preconditioner."""
        if not math.isfinite(self.residual_norm):
            return Ending.NOT_FINITE
        ending = None
        if self.residual_norm > self._rounding_level:
            self.iterations += 1
            ending = self._iterate()
        return Ending.SOLVED if self.residual_norm <= self._rounding_level else ending

    def ritz_values(self) -> Vector:
        """The eigenvalues, rising, of a symmetric, unpreconditioned K on the Krylov space."""
        if not self._tridiagonal:
            return np.empty(0)
        diagonal, below = np.array(self._tridiagonal).T
        return np.asarray(eigvalsh_tridiagonal(diagonal, below[:-1], check_finite=False))

    @abc.abstractmethod
    def _iterate(self) -> Ending | None: ...

    @abc.abstractmethod
    def synchronize(self) -> None:
        """Bring `solution` and `residual` up to date."""
