"""Uniform meshes of the unit square and cube, numbered in C order."""

import functools
from typing import Any

import numpy as np
from scipy import sparse

from inexact_sqp.checks import Vector, check_choice, check_integer


def check_mesh(grid: int, dim: int) -> None:
    check_integer(grid, "grid", least=2)
    check_integer(dim, "dim", least=2)
    check_choice(dim, "dim", (2, 3))


def along_axes(matrix: Any, dim: int) -> list[Any]:
    """A one-dimensional operator, applied along each axis in turn."""
    grid = matrix.shape[1]
    return [
        sparse.kron(
            sparse.kron(sparse.eye_array(grid**axis), matrix, format="csr"),
            sparse.eye_array(grid ** (dim - 1 - axis)),
            format="csr",
        )
        for axis in range(dim)
    ]


def product_of(factors: list[Vector]) -> Vector:
    """The values on the mesh of a product of one function for each axis."""
    return functools.reduce(np.multiply.outer, factors).ravel()


def bump(points: Vector, centre: tuple[float, ...], sharpness: float) -> Vector:
    """exp(−sharpness |s − centre|²)."""
    return product_of([np.exp(-sharpness * (points - middle) ** 2) for middle in centre])


def inner(a: Vector, b: Vector) -> float:
    return float(np.einsum("i,i", a, b))  # `@` would wake BLAS's threads, which then spin
