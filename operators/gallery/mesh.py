"""Uniform meshes of the unit square and cube, numbered in C order."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import Vector
from inexact_sqp.algebra.checks import check_choice, check_integer

from ..sequencing import Interpolation


def check_mesh(grid: int, dim: int) -> None:
    check_integer(grid, "grid", least=2)
    check_integer(dim, "dim", least=2)
    check_choice(dim, "dim", (2, 3))


def along_axes(matrix: Any, dim: int) -> list[Any]:
    """A one-dimensional operator, applied along each axis in turn."""
    eyes = [sparse.eye_array(matrix.shape[1] ** axes) for axes in range(dim)]
    return [kronecker([eyes[axis], matrix, eyes[-1 - axis]]) for axis in range(dim)]


def kronecker(factors: list[Any]) -> Any:
    """The product of one operator for each axis."""
    return reduce(partial(sparse.kron, format="csr"), factors)


def product_of(factors: list[Vector]) -> Vector:
    """The values on the mesh of a product of one function for each axis."""
    return reduce(np.multiply.outer, factors).ravel()


def bump(points: Vector, centre: tuple[float, ...], sharpness: float) -> Vector:
    """exp(−sharpness |s − centre|²)."""
    return product_of([np.exp(-sharpness * (points - middle) ** 2) for middle in centre])


def inner(a: Vector, b: Vector) -> float:
    return float(np.einsum("i,i", a, b))  # `@` would wake BLAS's threads, which then spin


def between_nodes(grid: int, dim: int) -> Interpolation:
    """From any number of interior points a side to `grid`, for fields that vanish outside."""
    return interpolation([partial(along_nodes, grid)] * dim)


def between_cells(grid: int, dim: int) -> Interpolation:
    """The same for cell centres."""
    return interpolation([partial(along_cells, grid)] * dim)


def between_faces(grid: int, dim: int) -> Interpolation:
    """The same for a state inside and a control on each face, neither zero at its rim."""

    def along(side: int) -> Vector:
        return spline_matrix(*(np.linspace(0, 1, count + 2)[1:-1] for count in (side, grid)))

    def interpolate(y: Vector, u: Vector) -> tuple[Vector, Vector]:
        faces = [_resampled(face, [along] * (dim - 1)) for face in np.array_split(u, 2 * dim)]
        return _resampled(y, [along] * dim), np.concatenate(faces)

    return interpolate


def interpolation(axes: list[Callable[[int], Vector]]) -> Interpolation:
    """For each axis, a function gives the matrix from so many points to the mesh's own."""
    return lambda y, u: (_resampled(y, axes), _resampled(u, axes))


def _resampled(field: Vector, axes: list[Callable[[int], Vector]]) -> Vector:
    side = round(field.size ** (1 / len(axes)))
    if side < 2 or side ** len(axes) != field.size:
        raise ValueError(
            f"x0: expected a Result from a mesh of {len(axes)} equal sides, "
            f"got a field of {field.size} values"
        )
    return transformed(field, [matrix(side) for matrix in axes]).ravel()


def transformed(field: Vector, matrices: list[Vector]) -> Vector:
    """The field in the shape of its mesh, after one dense matrix along each axis."""
    values = field.reshape([matrix.shape[1] for matrix in matrices])
    for matrix in matrices:  # each turn moves the first axis to the end
        values = np.tensordot(values, matrix, (0, 1))
    return values


def grid_of(y: Vector, u: Vector, sizes: Callable[[int], tuple[int, int]]) -> int:
    """The grid that y and u come from, where `sizes` gives their lengths on any grid."""
    grid = 2
    while sizes(grid)[0] < y.size:
        grid += 1
    if sizes(grid) != (y.size, u.size):
        raise ValueError(
            "x0: expected a Result of the same model and dim on another grid, "
            f"got {y.size} states and {u.size} controls"
        )
    return grid


def spline_matrix(known: Vector, wanted: Vector) -> Vector:
    """Cubic, so that second differences of the image still make sense."""
    from scipy.interpolate import make_interp_spline

    return np.asarray(make_interp_spline(known, np.eye(known.size), min(3, known.size - 1))(wanted))


def along_nodes(grid: int, side: int) -> Vector:
    return spline_matrix(np.linspace(0, 1, side + 2), np.linspace(0, 1, grid + 2))[1:-1, 1:-1]


def along_cells(grid: int, side: int) -> Vector:
    return spline_matrix((np.arange(side) + 0.5) / side, (np.arange(grid) + 0.5) / grid)
