"""Semilinear control with linear finite elements on an unstructured mesh (extra `fem`).

    minimize ½ ‖y − y_d‖² + ½ α ‖u‖²   subject to   −Δy + y³ = u, and y = 0 on the boundary

Run it with the mesh sizes to try: python examples/finite_elements.py 63 127 255
"""

import sys

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from inexact_sqp import InexactNewton
from operators import PDEProblem


def unstructured_mesh(side):
    """The Delaunay mesh of about side² irregular points in the unit square, in no order."""
    rng = np.random.default_rng(0)
    points = np.indices((side + 2, side + 2)).reshape(2, -1).T / (side + 1)
    is_free = (points > 0) & (points < 1)
    points += is_free * rng.uniform(-0.4, 0.4, points.shape) / (side + 1)
    points = rng.permutation(points)
    return skfem.MeshTri(points.T.copy(), Delaunay(points).simplices.T.copy())


def control_problem(mesh, alpha=1e-4, preconditioner="general"):
    basis = skfem.Basis(mesh, mesh.elem())
    inside = mesh.interior_nodes()  # the states; the control lives on every node
    full_mass = mass.assemble(basis)
    source = full_mass[inside]
    M, K = source[:, inside], laplace.assemble(basis)[inside][:, inside]
    s = mesh.p[:, inside].T
    centre = [0.4, 0.55, 0.5][: s.shape[1]]
    target = 8 * np.exp(-20 * ((s - centre) ** 2).sum(1)) - 3 * np.sin(2 * np.pi * s).prod(1)
    R = alpha * full_mass

    problem = PDEProblem(
        states=len(inside),
        controls=basis.N,
        objective=lambda y, u: ((y - target) @ (M @ (y - target)) + u @ (R @ u)) / 2,
        gradient=lambda y, u: (M @ (y - target), R @ u),
        residual=lambda y, u: K @ y + M @ y**3 - source @ u,
        jacobian=lambda y, u: (K + M @ sparse.diags_array(3 * y**2), -source),
        hessian=lambda y, u, p: sparse.block_diag([M + sparse.diags_array(6 * y * (M @ p)), R]),
        regularization=R,
        preconditioner=preconditioner,
    )
    return problem, np.zeros(len(inside) + basis.N)


if __name__ == "__main__":
    for side in map(int, sys.argv[1:] or [31, 63]):
        problem, x0 = control_problem(unstructured_mesh(side))
        result = InexactNewton().solve(problem, x0)
        print(
            f"{x0.size:9,} variables: {result.status.name}, f = {result.fun:.7f}, "
            f"{result.nit} outer and {result.inner_iterations} inner iterations"
        )
