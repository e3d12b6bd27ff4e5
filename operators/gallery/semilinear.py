"""Distributed control of a semilinear elliptic equation.

    minimize (w/2) (‖y − y_d‖² + α ‖u‖²)   subject to   w (K y + y³ − u) = 0

K is the finite difference Dirichlet Laplacian, w = h^dim, and
y_d = 8 exp(−20 |s − s₀|²) − 3 ∏ sin(2π sᵢ) with s₀ = (0.4, 0.55) or (0.4, 0.55, 0.5).
"""

from typing import Any, Literal

import numpy as np
from scipy import sparse

from inexact_sqp.box import BoundsLike
from inexact_sqp.checks import Vector, check_number

from ..pde import PDEProblem
from .mesh import along_axes, between_nodes, bump, check_mesh, inner, product_of


def semilinear_control(
    grid: int = 63,
    dim: int = 2,
    alpha: float = 1e-4,
    *,
    preconditioner: Literal["general", "distributed"] = "distributed",
    control_bounds: BoundsLike | None = None,
    state_bounds: BoundsLike | None = None,
) -> tuple[PDEProblem, Vector]:
    """The model on `grid` interior points a side, and its start, zero."""
    check_mesh(grid, dim)
    check_number(alpha, "alpha")
    h, size = 1 / (grid + 1), grid**dim
    w = h**dim
    points = np.linspace(h, 1 - h, grid)
    target = 8 * bump(points, (0.4, 0.55, 0.5)[:dim], 20)
    target -= 3 * product_of([np.sin(2 * np.pi * points)] * dim)
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(grid, grid))
    stiffness: Any = sum(along_axes(second * (w / h**2), dim))
    stiffness_diagonal = 2 * dim * w / h**2
    rows = np.repeat(np.arange(size, dtype=stiffness.indices.dtype), np.diff(stiffness.indptr))
    diagonal_positions = np.flatnonzero(stiffness.indices == rows).astype(rows.dtype)
    source = -w * sparse.eye_array(size)

    def objective(y: Vector, u: Vector) -> float:
        misfit = y - target
        return w / 2 * (inner(misfit, misfit) + alpha * inner(u, u))

    def jacobian(y: Vector, u: Vector) -> tuple[Any, Any]:
        values = stiffness.data.copy()
        values[diagonal_positions] = stiffness_diagonal + 3 * w * y * y
        return sparse.csr_array((values, stiffness.indices, stiffness.indptr)), source

    def hessian(y: Vector, u: Vector, adjoint: Vector) -> Any:
        diagonal = np.full(2 * size, alpha * w)
        diagonal[:size] = w * (1 + 6 * y * adjoint)
        return sparse.dia_array((diagonal, 0), shape=(2 * size, 2 * size))

    problem = PDEProblem(
        states=size,
        controls=size,
        objective=objective,
        gradient=lambda y, u: (w * (y - target), alpha * w * u),
        residual=lambda y, u: stiffness @ y + w * (y * y * y - u),
        jacobian=jacobian,
        hessian=hessian,
        regularization=alpha * w * sparse.eye_array(size),
        control_bounds=control_bounds,
        state_bounds=state_bounds,
        preconditioner=preconditioner,
        interpolation=between_nodes(grid, dim),
    )
    return problem, np.zeros(2 * size)


def bounded_semilinear(
    grid: int = 63,
    dim: int = 2,
    alpha: float = 1e-4,
    *,
    preconditioner: Literal["general", "distributed"] = "distributed",
) -> tuple[PDEProblem, Vector]:
    """The same with −100 ≤ u ≤ 150 in 2D, or |u| ≤ 80 in 3D: active on a third of the domain."""
    bounds = (-100, 150) if dim == 2 else (-80, 80)
    return semilinear_control(
        grid, dim, alpha, preconditioner=preconditioner, control_bounds=bounds
    )
