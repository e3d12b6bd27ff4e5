"""Iterative solves with a symmetric diffusion matrix, for the peer where an LU is dear."""

import numpy as np

from benchmarks.arrays import Sparse, Vector
from benchmarks.multigrid import EllipticSolver

REDUCTION = 1e-9  # the reduced gradient is a small difference of terms that come from these solves
IN_CG = 1e-5  # for the products with the reduced Hessian


class Cycles:
    """Conjugate gradients under pyamg's cycle, source by source, on a hierarchy that is kept."""

    def __init__(self, blocks: int) -> None:
        self._blocks, self._solver = blocks, EllipticSolver()

    def of(self, matrix: Sparse) -> "Cycles":
        size = matrix.shape[0] // self._blocks
        self._matrix = matrix[:size, :size]
        return self

    def solve(self, b: Vector, reduction: float = REDUCTION) -> Vector:
        parts = np.split(b, self._blocks)
        return np.concatenate([self._solver.solve(self._matrix, part, reduction) for part in parts])

    solve_transposed = solve
