"""Ruge-Stüben multigrid from pyamg, and the conjugate gradient solver built on it."""

import math

import numpy as np
import pyamg
from pyamg.relaxation.relaxation import gauss_seidel
from scipy import sparse

from benchmarks.arrays import Sparse, Vector

SETUP_COST = 20.0  # of a hierarchy, in conjugate gradient iterations
MAX_ITERATIONS = 200
EXACT = 1e-12  # the reduction of a residual that a check asks for


def _own(matrix: Sparse) -> Sparse:
    """A copy with the narrow, sorted indices that pyamg wants."""
    indices, pointers = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    own = sparse.csr_array((matrix.data.copy(), indices, pointers), shape=matrix.shape)
    own.sort_indices()
    return own


class VCycle:
    """A symmetric V(1,1) cycle: forward Gauss-Seidel on the way down, backward on the way up.

    pyamg's `aspreconditioner()` also computes two residual norms that a preconditioner does not
    need, so the peers walk the hierarchy here instead.
    """

    def __init__(self, matrix: Sparse) -> None:
        *self._levels, coarsest = pyamg.ruge_stuben_solver(_own(matrix), max_coarse=100).levels
        self._coarse_inverse = np.linalg.inv(coarsest.A.toarray())

    def refresh(self, matrix: Sparse) -> None:
        """Form the levels of another matrix, which may be complex, with the same interpolation."""
        matrix = _own(matrix)
        for level in self._levels:
            level.P, level.R = (m.astype(matrix.dtype, copy=False) for m in (level.P, level.R))
            level.A, matrix = matrix, level.R @ matrix @ level.P
        self._coarse_inverse = np.linalg.inv(matrix.toarray())

    def __call__(self, rhs: Vector, depth: int = 0) -> Vector:
        if depth == len(self._levels):
            return np.asarray(self._coarse_inverse @ rhs)
        level = self._levels[depth]
        x = np.zeros_like(rhs)
        gauss_seidel(level.A, x, rhs, sweep="forward")
        x += level.P @ self(level.R @ (rhs - level.A @ x), depth + 1)
        gauss_seidel(level.A, x, rhs, sweep="backward")
        return x


class EllipticSolver:
    """Preconditioned conjugate gradients for a sequence of slowly changing matrices.

    The hierarchy is kept until the iterations lost to its age would have paid for a new one.
    """

    def __init__(self) -> None:
        self.iterations = 0
        self._cycle: VCycle | None = None
        self._fresh_rate = 0.0  # digits per iteration in the first solve with this hierarchy
        self._lost = 0.0

    def solve(self, matrix: Sparse, rhs: Vector, reduction: float) -> Vector:
        """Iterate from zero until the residual has shrunk by the factor `reduction`."""
        x, residual = np.zeros_like(rhs), rhs.copy()
        first = float(np.linalg.norm(rhs))
        if first == 0.0 or reduction >= 1.0:
            return x
        if self._cycle is None or self._lost > SETUP_COST:
            self._cycle, self._fresh_rate, self._lost = VCycle(matrix), 0.0, 0.0

        direction, previous = np.zeros_like(rhs), 1.0
        for count in range(1, MAX_ITERATIONS + 1):
            smoothed = self._cycle(residual)
            energy = float(residual @ smoothed)
            direction *= energy / previous
            direction += smoothed
            product = matrix @ direction
            step = energy / float(direction @ product)
            x += step * direction
            residual -= step * product
            previous = energy
            reached = float(np.linalg.norm(residual)) / first
            if reached <= reduction:
                self._account(count, reached)
                return x
        raise ArithmeticError(f"conjugate gradients stalled at a relative residual {reached:.1e}")

    def _account(self, iterations: int, reached: float) -> None:
        self.iterations += iterations
        digits = -math.log10(max(reached, 1e-16))
        if not self._fresh_rate:
            self._fresh_rate = digits / iterations
        self._lost += max(0.0, iterations - digits / self._fresh_rate)
