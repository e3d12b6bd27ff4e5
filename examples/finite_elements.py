"""Semilinear control with linear finite elements on a graded, unstructured mesh (extra `fem`).

    minimize ½ ‖y − y_d‖² + ½ α ‖u‖²   subject to   −Δy + y³ = u, and y = 0 on the boundary

The domain is the L-shape (−1, 1)² less its upper right quarter. The solution is singular at the
inner corner, so the elements shrink towards it, like the square root of the distance.

Run it with the mesh sizes to try: python examples/finite_elements.py 16 32 64 128
Each mesh is solved from zero, and again from the result on the mesh before it.
"""

import sys

import numpy as np
import skfem
from scipy import sparse
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay
from skfem.models.poisson import laplace, mass

from inexact_sqp import InexactNewton
from operators import PDEProblem


def graded_mesh(side):
    """The Delaunay mesh of about 3 side² irregular points, in no order."""
    rng = np.random.default_rng(0)
    points = np.indices((2 * side + 1,) * 2).reshape(2, -1).T / side - 1
    points = points[points.min(1) <= 0]
    is_inside = (abs(points).max(1) < 1) & (points.min(1) < 0)
    points[is_inside] += rng.uniform(-0.3, 0.3, (is_inside.sum(), 2)) / side
    points = rng.permutation(points * abs(points).max(1, keepdims=True))
    triangles = Delaunay(points).simplices
    triangles = triangles[points[triangles].mean(1).min(1) < 0]
    return skfem.MeshTri(points.T.copy(), triangles.T.copy())


def control_problem(mesh, coarse_mesh=None, alpha=1e-3, preconditioner="auto"):
    basis = skfem.Basis(mesh, mesh.elem())
    inside = mesh.interior_nodes()  # the states; the control lives on every node
    full_mass = mass.assemble(basis)
    source = full_mass[inside]
    M, K = source[:, inside], laplace.assemble(basis)[inside][:, inside]
    target = 6 * np.exp(-4 * ((mesh.p + 0.25) ** 2).sum(0))
    load, constant = source @ target, target @ (full_mass @ target)
    R = alpha * full_mass

    def interpolation(y, u):  # from the coarse mesh
        fields = np.column_stack([np.zeros_like(u), u])
        fields[coarse_mesh.interior_nodes(), 0] = y
        y, u = LinearNDInterpolator(coarse_mesh.p.T, fields)(mesh.p.T).T
        return y[inside], u

    problem = PDEProblem(
        states=len(inside),
        controls=basis.N,
        objective=lambda y, u: (y @ (M @ y - 2 * load) + constant + u @ (R @ u)) / 2,
        gradient=lambda y, u: (M @ y - load, R @ u),
        residual=lambda y, u: K @ y + M @ y**3 - source @ u,
        jacobian=lambda y, u: (K + M @ sparse.diags_array(3 * y**2), -source),
        hessian=lambda y, u, p: sparse.block_diag([M + sparse.diags_array(6 * y * (M @ p)), R]),
        regularization=R,
        preconditioner=preconditioner,
        interpolation=interpolation if coarse_mesh else None,
    )
    return problem, np.zeros(len(inside) + basis.N)


def report(start, result):
    print(
        f"{result.x.size:9,} variables, from {start}: {result.status.name}, f = {result.fun:.7f}, "
        f"{result.nit} outer and {result.inner_iterations} inner iterations"
    )


if __name__ == "__main__":
    coarse_mesh = coarse_result = None
    for side in map(int, sys.argv[1:] or [16, 32, 64]):
        mesh = graded_mesh(side)
        problem, x0 = control_problem(mesh, coarse_mesh)
        result = InexactNewton().solve(problem, x0)
        report("zero", result)
        if coarse_result:
            report("the coarser mesh", InexactNewton().solve(problem, coarse_result))
        coarse_mesh, coarse_result = mesh, result
