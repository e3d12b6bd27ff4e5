"""Accurate solves with a symmetric matrix that is too large to factorize."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import Solve

REDUCTION = 1e-10  # of the true residual
ROUNDS, MOST_ITERATIONS = 6, 2000


class RefinedMinres:
    """SciPy's MINRES, repeated on the true residual, which its own test does not measure."""

    def __init__(self, matrix: Sparse, preconditioner: Solve) -> None:
        self._matrix = matrix
        self._preconditioner = LinearOperator(matrix.shape, preconditioner, dtype=float)

    def solve(self, b: Vector) -> Vector:
        x, residual = np.zeros_like(b), b
        for _ in range(ROUNDS):
            if np.linalg.norm(residual) <= REDUCTION * np.linalg.norm(b):
                return x
            scale = np.linalg.norm(residual)
            step, _ = minres(
                self._matrix,
                residual / scale,
                M=self._preconditioner,
                rtol=REDUCTION,
                maxiter=MOST_ITERATIONS,
            )
            x += scale * step
            residual = b - self._matrix @ x
        raise ArithmeticError(f"the check's MINRES did not reduce its residual by {REDUCTION:g}")

    solve_transposed = solve
