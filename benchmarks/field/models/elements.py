"""Finite elements as sparse matrices from coefficients to values at the quadrature points.

With W the quadrature weights, a bilinear form is then testᵀ W trial.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import skfem
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.models.forms import form

Mesh: TypeAlias = Any
Basis: TypeAlias = Any


def box(size: int, dim: int = 2, length: int = 1) -> Mesh:
    """Triangles or tetrahedra on (0, length) × (0, 1)^(dim − 1)."""
    axes = [np.linspace(0, side, side * size + 1) for side in (length, 1, 1)[:dim]]
    return (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(*axes)


def lagrange(mesh: Mesh, degree: int, order: int) -> Basis:
    """Continuous elements, with a quadrature that is exact to `order`."""
    elements = {
        2: (skfem.ElementTriP1, skfem.ElementTriP2),
        3: (skfem.ElementTetP1, skfem.ElementTetP2),
    }
    dim = mesh.dim()
    element = elements[dim][degree - 1]()
    if order > 1:
        return skfem.Basis(mesh, element, intorder=order)
    centroid, volume = np.full((dim, 1), 1 / (dim + 1)), np.array([1 / math.factorial(dim)])
    return skfem.Basis(mesh, element, quadrature=(centroid, volume))


def weights(basis: Basis) -> Vector:
    return np.asarray(basis.dx).ravel()


def sampled(basis: Basis, quantity: Callable[[Any], Any]) -> Sparse:
    """The matrix that gives a quantity of a scikit-fem field, such as its divergence."""
    cells, points = basis.dx.shape
    shape = cells, points, basis.Nbfun
    entries = np.stack([quantity(function) for (function,) in basis.basis], axis=-1)
    columns = np.broadcast_to(basis.element_dofs.T[:, None], shape).astype(np.int32, order="C")
    starts = np.arange(0, entries.size + 1, basis.Nbfun, dtype=np.int32)
    matrix = sparse.csr_array(
        (entries.ravel(), columns.ravel(), starts), shape=(cells * points, basis.N)
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def values(basis: Basis) -> Sparse:
    return sampled(basis, np.asarray)


def derivatives(basis: Basis) -> list[Sparse]:
    def along(axis: int) -> Sparse:
        return sampled(basis, lambda function: function.grad[axis])

    return [along(axis) for axis in range(basis.mesh.dim())]


def gradient(basis: Basis) -> Sparse:
    """The derivatives, one axis below the other."""
    return sparse.vstack(derivatives(basis), format="csr")


def mass_matrix(basis: Basis) -> Sparse:
    value = values(basis)
    return form(value, weights(basis), value)


def stiffness_matrix(basis: Basis) -> Sparse:
    return sum(form(d, weights(basis), d) for d in derivatives(basis))


def boundary_mass_matrix(mesh: Mesh, facets: Any = None) -> Sparse:
    """For linear elements, on the whole boundary unless `facets` are given."""
    return mass_matrix(skfem.FacetBasis(mesh, mesh.elem(), facets=facets))
