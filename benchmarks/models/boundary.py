"""Dirichlet control of −Δy = 20 under a limit on y, after Maurer and Mittelmann (2000)."""

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import mesh
from benchmarks.models.base import Model


class BoundaryControl(Model):
    """`grid` interior points a side; u holds the faces s₁ = 0, s₁ = 1, s₂ = 0, …"""

    linear_in_state = True

    def __init__(self, grid: int, dim: int, alpha: float = 1e-2) -> None:
        h = 1.0 / (grid + 1)
        points = mesh.coordinates(h * np.arange(1.0, grid + 1), dim)
        target = 3.0 + 5.0 * (points * (points - 1.0)).prod(axis=0)
        differences = mesh.along_axes(mesh.face_differences(grid), dim)
        self.laplacian = (differences.T @ differences / h**2).tocsr()
        beside = [np.flatnonzero(abs(s - face) < 1.5 * h) for s in points for face in (0.0, 1.0)]
        self.inflow = sparse.eye_array(grid**dim, format="csr")[:, np.concatenate(beside)] / h**2
        self.cost = alpha / h
        sizes = self.inflow.shape
        super().__init__(h**dim, target, self.cost * sparse.eye_array(sizes[1], format="csr"))
        ceiling = 3.5 if dim == 2 else 3.0
        self.bounds = np.repeat([-np.inf, 0.0], sizes), np.repeat([ceiling, 10.0], sizes)
        self.start = np.repeat([2.5, 5.0], sizes)

    def source(self, u: Vector) -> Vector:
        source: Vector = 20.0 + self.inflow @ u
        return source

    def residual(self, y: Vector, u: Vector) -> Vector:
        residual: Vector = self.laplacian @ y - self.source(u)
        return residual

    def state_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return self.laplacian

    def control_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return -self.inflow

    def control_adjoint(self, y: Vector, u: Vector, adjoint: Vector) -> Vector:
        product: Vector = -(self.inflow.T @ adjoint)
        return product

    def constraint_hessian(self, x: Vector, multipliers: Vector) -> Sparse:
        return sparse.csr_array((self.variables, self.variables))

    def whiten(self, v: Vector) -> Vector:
        return v / float(np.sqrt(self.cost))
