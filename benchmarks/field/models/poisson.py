"""Control of diffusion on the unit square, in the variants that trouble multigrid.

    min ½‖y − y_d‖² + ½α‖u‖²   subject to   −div(κ∇y) = u,   y = 0 on the boundary

    p1, p2          κ = 1, with linear or quadratic elements
    contrast        κ = 10⁶ in sixteen square inclusions, and 1 around them
    anisotropic     κ = diag(1, 10⁻³)
    identity_rows   as p1, with the boundary values kept as unknowns and rows of the identity
    neumann         −Δy + y = 0, and the control is the flux ∂y/∂n

After the "mother problem" of the tutorials of dolfin-adjoint and cashocs.
"""

from typing import Literal

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse
from benchmarks.field.model import TOLERANCE, DistributedControl, Model
from benchmarks.field.models import elements
from benchmarks.field.models.forms import form, linear_quadratic, origin, quadratic, tracking

Kind = Literal["p1", "p2", "contrast", "anisotropic", "identity_rows", "neumann"]
CONTRAST, ANISOTROPY = 1e6, 1e-3
ROUNDING = 1e-12  # entries below it are cancellation, which would only widen the stencil


def build(size: int, kind: Kind = "p1", alpha: float = 1e-6) -> Model:
    mesh, degree = elements.box(size), 2 if kind == "p2" else 1
    basis = elements.lagrange(mesh, degree, order=2 * degree)
    mass, stiffness = elements.mass_matrix(basis), _stiffness(basis, kind)
    s, t = basis.doflocs
    target = np.exp(s) * np.sin(np.pi * s) * np.sin(2 * np.pi * t) + s / 2
    state_cost, boundary = tracking(mass, target), basis.get_dofs().all()
    free = basis.complement_dofs(boundary)

    if kind == "neumann":
        flux = elements.boundary_mass_matrix(mesh)[:, boundary]
        functions = linear_quadratic(stiffness + mass, flux, state_cost, alpha * flux[boundary])
        return Model(functions=functions, x0=origin(functions), kind="quadratic")
    if kind == "identity_rows":
        is_free = np.isin(np.arange(basis.N), free).astype(float)
        keep = sparse.diags_array(is_free)
        operator = keep @ stiffness + sparse.diags_array(1 - is_free)
        functions = linear_quadratic(operator, keep @ mass, state_cost, alpha * mass)
        inner_mass = keep @ mass @ keep
    else:
        inner_mass = mass[free][:, free]
        state_cost = quadratic(inner_mass, mass[free] @ target, target @ mass @ target / 2)
        functions = linear_quadratic(stiffness[free][:, free], mass[free], state_cost, alpha * mass)
    return Model(
        functions=functions,
        x0=origin(functions),
        kind="quadratic",
        # With this contrast, rounding alone leaves an error of 1e-6 on the table's mesh.
        tolerance=10 * TOLERANCE if kind == "contrast" else TOLERANCE,
        distributed=DistributedControl(inner_mass, alpha),
    )


def _stiffness(basis: elements.Basis, kind: Kind) -> Sparse:
    weights, (d_s, d_t) = elements.weights(basis), elements.derivatives(basis)
    if kind == "contrast":
        centroids = basis.mesh.p[:, basis.mesh.t].mean(axis=1)
        is_inside = np.all(abs(4 * centroids % 1 - 0.5) < 0.25, axis=0)
        weights = np.ravel(np.where(is_inside, CONTRAST, 1.0)[:, None] * basis.dx)
    across = ANISOTROPY if kind == "anisotropic" else 1.0
    matrix = form(d_s, weights, d_s) + across * form(d_t, weights, d_t)
    matrix.data[abs(matrix.data) < ROUNDING] = 0
    matrix.eliminate_zeros()
    return matrix
