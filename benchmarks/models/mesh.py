"""Tensor-product meshes of the unit square or cube, numbered in C order."""

from collections.abc import Sequence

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


def face_differences(grid: int) -> Sparse:
    """The jumps across the grid + 1 faces of a line of cells, with zero beyond both ends."""
    return (sparse.eye_array(grid + 1, grid) - sparse.eye_array(grid + 1, grid, k=-1)).tocsr()
