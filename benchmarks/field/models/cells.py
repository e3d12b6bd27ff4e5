"""Finite volumes on the unit square, with no flux through its boundary."""

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector


def centres(size: int) -> tuple[Vector, Vector]:
    axis = (np.arange(size) + 0.5) / size
    return np.repeat(axis, size), np.tile(axis, size)


def gradient(size: int) -> Sparse:
    """From the cells to the interior faces. Its transpose is minus the divergence."""
    difference = size * (sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size))
    line = sparse.eye_array(size)
    parts = (difference, line), (line, difference)
    return sparse.vstack([sparse.kron(a, b, format="csr") for a, b in parts], format="csr")


def each_step(steps: int, matrix: Sparse, lag: int = 0) -> Sparse:
    """`matrix` in the equations of every step, acting on the unknowns of `lag` steps before."""
    return sparse.kron(sparse.eye_array(steps, k=-lag), sparse.csr_array(matrix), format="csr")
