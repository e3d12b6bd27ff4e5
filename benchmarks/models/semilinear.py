"""Distributed control of −Δy + y³ = u with zero boundary values, by finite differences."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import mesh
from benchmarks.models.base import Model
from benchmarks.multigrid import EXACT, MAX_ITERATIONS


class SemilinearControl(Model):
    """`grid` interior points a side; the control costs (alpha/2) ‖u‖²."""

    def __init__(self, grid: int, dim: int, alpha: float = 1e-4) -> None:
        h = 1.0 / (grid + 1)
        points = mesh.coordinates(h * np.arange(1.0, grid + 1), dim)
        peak = mesh.bump(points, (0.4, 0.55, 0.5)[:dim], 20.0)
        target = 8.0 * peak - 3.0 * np.sin(2.0 * np.pi * points).prod(axis=0)
        differences = mesh.along_axes(mesh.face_differences(grid), dim)
        self.alpha, self._grid, self._dim = alpha, grid, dim
        self.laplacian = (differences.T @ differences / h**2).tocsr()
        super().__init__(h**dim, target, alpha * sparse.eye_array(grid**dim, format="csr"))

    def source(self, u: Vector) -> Vector:
        return u

    def residual(self, y: Vector, u: Vector) -> Vector:
        residual: Vector = self.laplacian @ y + y * y * y - u
        return residual

    def state_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return self.laplacian + sparse.diags_array(3.0 * y * y, format="csr")

    def adjoint(self, y: Vector, u: Vector, f_y: Vector) -> Vector:
        """Under a fast Poisson solver, since pyamg's levels would not fit the largest meshes."""
        reaction, shape = 3.0 * y * y, self.laplacian.shape
        matrix = LinearOperator(shape, lambda v: self.laplacian @ v + reaction * v, dtype=float)
        inverse = LinearOperator(shape, mesh.poisson_solver(self._grid, self._dim), dtype=float)
        adjoint, unfinished = cg(matrix, -f_y, rtol=EXACT, maxiter=MAX_ITERATIONS, M=inverse)
        if unfinished:
            raise ArithmeticError("conjugate gradients stalled")
        return np.asarray(adjoint)

    def control_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return -sparse.eye_array(self.states, format="csr")

    def control_adjoint(self, y: Vector, u: Vector, adjoint: Vector) -> Vector:
        return -adjoint

    def constraint_hessian(self, x: Vector, multipliers: Vector) -> Sparse:
        y, u = self.split(x)
        diagonal = np.concatenate([6.0 * y * multipliers, np.zeros_like(u)])
        return sparse.diags_array(diagonal, format="csr")

    def whiten(self, v: Vector) -> Vector:
        return v / float(np.sqrt(self.alpha))


class BoundedSemilinear(SemilinearControl):
    """The same, with bounds on the control."""

    def __init__(self, grid: int, dim: int, alpha: float = 1e-4) -> None:
        super().__init__(grid, dim, alpha)
        least, most = (-100.0, 150.0) if dim == 2 else (-80.0, 80.0)
        self.bounds = np.repeat([-np.inf, least], grid**dim), np.repeat([np.inf, most], grid**dim)
