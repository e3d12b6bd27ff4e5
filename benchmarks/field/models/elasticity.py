"""Control of a cantilever's shape by forces, in two or three dimensions.

    min ½‖y − y_d‖² + ½α‖u‖²   subject to   −div σ(y) = u,   σ = 2μ ε(y) + λ tr ε(y) I

The beam is twice as long as it is high, and is clamped at its left end. With `boundary`, u is a
traction on its top and not a force in its body. The elements are linear, and the unknowns are
numbered node by node.
"""

from itertools import combinations, product

import numpy as np
import pyamg
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import DistributedControl, Model, Solve
from benchmarks.field.models import elements
from benchmarks.field.models.forms import form, linear_quadratic, origin, tracking

POISSON_RATIO = 0.3  # Young's modulus is 1
MU = 1 / (2 * (1 + POISSON_RATIO))
LAMBDA = POISSON_RATIO / ((1 + POISSON_RATIO) * (1 - 2 * POISSON_RATIO))


def build(size: int, dim: int = 2, boundary: bool = False, alpha: float = 1e-3) -> Model:
    mesh = elements.box(size, dim, length=2)
    free = np.flatnonzero(mesh.p[0] > 0)
    points = mesh.p[:, free]
    stiffness = _stiffness(elements.lagrange(mesh, 1, order=1), free)
    scalar_mass = elements.mass_matrix(elements.lagrange(mesh, 1, order=2))

    loaded, load_mass = free, scalar_mass
    if boundary:
        top = mesh.facets_satisfying(lambda x: np.isclose(x[1], 1))
        loaded, load_mass = free[np.isclose(points[1], 1)], elements.boundary_mass_matrix(mesh, top)

    def by_node(matrix: Sparse) -> Sparse:
        return sparse.kron(matrix, sparse.eye_array(dim), format="csr")

    mass, modes = by_node(scalar_mass[free][:, free]), _rigid_modes(points)
    deflection = 0.1 * points[0] * np.sin(np.pi * points[0])
    functions = linear_quadratic(
        stiffness,
        by_node(load_mass[free][:, loaded]),
        tracking(mass, np.outer(deflection, np.eye(dim)[1]).ravel()),
        alpha * by_node(load_mass[loaded][:, loaded]),
    )

    def approximate_inverse() -> Solve:
        levels = pyamg.smoothed_aggregation_solver(stiffness.tobsr((dim, dim)), B=modes)
        cycle: Solve = levels.aspreconditioner().matvec
        return cycle

    return Model(
        functions=functions,
        x0=origin(functions),
        kind="quadratic",
        distributed=None if boundary else DistributedControl(mass, alpha),
        rigid_modes=modes,
        approximate_inverse=approximate_inverse if dim == 3 else None,
    )


def _stiffness(basis: elements.Basis, free: NDArray[np.intp]) -> Sparse:
    """Component i meets component j in λ ∂ᵢv ∂ⱼy + μ ∂ⱼv ∂ᵢy + μ δᵢⱼ ∇v·∇y."""
    weights, d = elements.weights(basis), [part[:, free] for part in elements.derivatives(basis)]
    dim = len(d)
    pairs = {(i, j): form(d[i], weights, d[j]) for i, j in product(range(dim), repeat=2)}
    laplacian, unit = sum(pairs[i, i] for i in range(dim)), np.eye(dim)
    return sum(
        sparse.kron(
            LAMBDA * pairs[i, j] + MU * (pairs[j, i] + unit[i, j] * laplacian),
            sparse.csr_array(np.outer(unit[i], unit[j])),
            format="csr",
        )
        for i, j in pairs
    )


def _rigid_modes(points: Vector) -> Vector:
    dim, nodes = points.shape
    unit = np.eye(dim)
    translations = [np.tile(direction, nodes) for direction in unit]
    rotations = [
        np.ravel(np.outer(points[i], unit[j]) - np.outer(points[j], unit[i]))
        for i, j in combinations(range(dim), 2)
    ]
    return np.column_stack(translations + rotations)
