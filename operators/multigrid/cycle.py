"""The V(1,1) cycle: a forward Gauss-Seidel sweep down and a backward one up.

That order makes the cycle symmetric for a symmetric matrix, and makes the same cycle on the
transposed levels its exact transpose for any other.
"""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from inexact_sqp.checks import Vector
from inexact_sqp.fast import load_kernels

from .hierarchy import COARSEST, Coarsening, Csr, coarsen, is_symmetric, normalized


class Level(Protocol):
    def descend(self, b: Vector) -> tuple[Vector, Vector]:
        """Sweep forward from zero; return x and the restricted residual."""

    def ascend(self, b: Vector, x: Vector, correction: Vector) -> None:
        """Add the prolonged correction to x and sweep backward. This may overwrite b."""


class Multigrid:
    """One cycle as an approximate inverse of matrix + diag(diagonal). It keeps its own copy."""

    def __init__(
        self,
        matrix: Any,
        name: str,
        diagonal: Vector | None = None,
        coarsening: Coarsening | None = None,
    ) -> None:
        matrix, self._factors = normalized(matrix, name, diagonal)
        symmetric = is_symmetric(matrix)
        kernels = load_kernels("operators.multigrid.kernels", matrix.shape[0])
        make_level = kernels.CompiledLevel if kernels else PyamgLevel
        parts = coarsen(matrix, coarsening)
        del matrix
        self.sizes = [part[0].shape[0] for part in parts]
        if self.sizes[-1] <= COARSEST:
            self._inverse = np.linalg.pinv(parts.pop()[0].toarray())
        else:  # too large to invert, and not coarsened further: only smooth it
            nothing = sparse.csr_array((self.sizes[-1], 0))
            parts[-1] = parts[-1][0], nothing, nothing.T.tocsr()
            self._inverse = np.empty((0, 0))
        self._levels: list[Level] = []
        self._transposed_levels = self._levels if symmetric else []
        while parts:  # a level at a time, so that pyamg's copy is freed as ours is made
            a, p, r = parts.pop(0)
            self._levels.append(make_level(a, p, r))
            if not symmetric:
                level = make_level(a.T.tocsr(), r.T.tocsr(), p.T.tocsr())
                self._transposed_levels.append(level)

    def solve(self, b: Vector) -> Vector:
        return _cycle(self._levels, self._inverse, self._factors * b)

    def solve_transposed(self, b: Vector) -> Vector:
        if isinstance(self._factors, float):
            return _cycle(self._transposed_levels, self._inverse.T, self._factors * b)
        return self._factors * _cycle(self._transposed_levels, self._inverse.T, b.copy())


def _cycle(levels: list[Level], coarsest_inverse: Vector, b: Vector) -> Vector:
    if not levels:
        return np.einsum("ij,j", coarsest_inverse, b)  # `@` would wake BLAS's threads
    x, coarse_b = levels[0].descend(b)
    levels[0].ascend(b, x, _cycle(levels[1:], coarsest_inverse, coarse_b))
    return x


class PyamgLevel:
    """A level in SciPy's products and pyamg's sweeps."""

    def __init__(self, matrix: Csr, prolongation: Csr, restriction: Csr) -> None:
        from pyamg.relaxation.relaxation import gauss_seidel

        self._sweep = gauss_seidel
        self._matrix, self._prolongation, self._restriction = matrix, prolongation, restriction

    def descend(self, b: Vector) -> tuple[Vector, Vector]:
        x = np.zeros_like(b)
        self._sweep(self._matrix, x, b, sweep="forward")
        residual = self._matrix @ x
        np.subtract(b, residual, out=residual)
        return x, self._restriction @ residual

    def ascend(self, b: Vector, x: Vector, correction: Vector) -> None:
        x += self._prolongation @ correction
        self._sweep(self._matrix, x, b, sweep="backward")
