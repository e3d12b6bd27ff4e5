"""Tensor-product meshes of the unit square or cube, numbered in C order."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector


def coordinates(ticks: Vector, dim: int) -> Vector:
    """The (dim, points) coordinates of the mesh that has `ticks` along every axis."""
    return np.array([axis.ravel() for axis in np.meshgrid(*[ticks] * dim, indexing="ij")])


def bump(points: Vector, centre: Sequence[float], sharpness: float) -> Vector:
    """exp(−sharpness |s − centre|²) at every point s."""
    distance: Vector = ((points - np.array(centre)[:, None]) ** 2).sum(axis=0)
    return np.exp(-sharpness * distance)


def along_axes(line: Sparse, dim: int) -> Sparse:
    """A one-dimensional operator applied along each axis in turn, the results stacked."""
    grid = line.shape[1]
    blocks = []
    for axis in range(dim):
        before, after = sparse.eye_array(grid**axis), sparse.eye_array(grid ** (dim - 1 - axis))
        blocks.append(sparse.kron(sparse.kron(before, line, format="csr"), after, format="csr"))
    return sparse.vstack(blocks, format="csr")


def poisson_solver(grid: int, dim: int) -> Callable[[Vector], Vector]:
    """The inverse of the Dirichlet Laplacian on interior points, by its sine modes."""
    h, numbers = 1 / (grid + 1), np.arange(1, grid + 1)
    modes = np.sqrt(2 * h) * np.sin(np.pi * h * np.outer(numbers, numbers))
    values = reduce(np.add.outer, [(2 * np.sin(np.pi * h * numbers / 2) / h) ** 2] * dim)

    def transformed(field: Vector) -> Vector:
        for _ in range(dim):  # each turn moves the first axis to the end
            field = np.tensordot(field, modes, (0, 0))
        return field

    return lambda b: transformed(transformed(b.reshape(values.shape)) / values).ravel()


def face_differences(grid: int) -> Sparse:
    """The jumps across the grid + 1 faces of a line of cells, with zero beyond both ends."""
    return (sparse.eye_array(grid + 1, grid) - sparse.eye_array(grid + 1, grid, k=-1)).tocsr()
