"""Recovery of the log conductivity u in −div(exp(u) grad y) = 10, by finite volumes."""

import numpy as np
from scipy import fft, sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import mesh
from benchmarks.models.base import Model
from benchmarks.multigrid import EllipticSolver

SOURCE = 10.0


class DiffusionInverse(Model):
    """`grid` cells a side; the control costs (beta/2) uᵀ(I − Δ)u with Neumann boundaries.

    With D the jump across each face and M the mean of the cells beside it,
    c = Dᵀ (transmissibility · exp(M u) · D y) − 10.
    """

    linear_in_state = True

    def __init__(self, grid: int, dim: int, beta: float = 1e-5) -> None:
        h = 1.0 / grid
        cells = grid**dim
        self.jump = mesh.along_axes(mesh.face_differences(grid), dim)
        self.divergence = self.jump.T.tocsr()
        neighbours = abs(self.jump).sum(axis=1)
        self.mean = sparse.diags_array(1.0 / neighbours, format="csr") @ abs(self.jump)
        # A boundary face is half a cell from the centre, which doubles its flux.
        self.transmissibility = 2.0 / neighbours / h**2

        inner = self.jump[neighbours == 2]
        regularization = (beta * (inner.T @ inner / h**2 + sparse.eye_array(cells))).tocsr()
        # The cosine transform diagonalizes the Neumann Laplacian.
        line = (2.0 / h * np.sin(0.5 * np.pi * h * np.arange(grid))) ** 2
        spectrum = beta * (1.0 + mesh.coordinates(line, dim).sum(axis=0))
        self._inverse_root = (spectrum**-0.5).reshape((grid,) * dim)

        points = mesh.coordinates(h * (np.arange(grid) + 0.5), dim)
        truth = 2.0 * mesh.bump(points, [0.35] * dim, 30.0)
        truth -= 1.5 * mesh.bump(points, [0.7] * dim, 30.0)
        stiffness = self.state_jacobian(np.zeros(cells), truth)
        data = EllipticSolver().solve(stiffness, self.source(truth), 1e-13)
        super().__init__(h**dim, data, regularization)

    def _conductance(self, u: Vector) -> Vector:
        conductance: Vector = self.transmissibility * np.exp(self.mean @ u)
        return conductance

    def _flux(self, y: Vector, u: Vector) -> Vector:
        flux: Vector = self._conductance(u) * (self.jump @ y)
        return flux

    def source(self, u: Vector) -> Vector:
        return np.full(u.size, SOURCE)

    def residual(self, y: Vector, u: Vector) -> Vector:
        residual: Vector = self.divergence @ self._flux(y, u) - SOURCE
        return residual

    def state_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return self.divergence @ _scale_rows(self._conductance(u), self.jump)

    def control_jacobian(self, y: Vector, u: Vector) -> Sparse:
        return self.divergence @ _scale_rows(self._flux(y, u), self.mean)

    def control_adjoint(self, y: Vector, u: Vector, adjoint: Vector) -> Vector:
        product: Vector = self.mean.T @ (self._flux(y, u) * (self.jump @ adjoint))
        return product

    def constraint_hessian(self, x: Vector, multipliers: Vector) -> Sparse:
        y, u = self.split(x)
        mixed = self.control_jacobian(multipliers, u)  # λᵀK(u)y is symmetric in λ and y
        energy = self._flux(y, u) * (self.jump @ multipliers)
        control = self.mean.T @ _scale_rows(energy, self.mean)
        return sparse.block_array([[None, mixed], [mixed.T, control]], format="csr")

    def whiten(self, v: Vector) -> Vector:
        modes = fft.dctn(v.reshape(self._inverse_root.shape), norm="ortho")
        return np.asarray(fft.idctn(modes * self._inverse_root, norm="ortho"), np.float64).ravel()


def _scale_rows(factors: Vector, matrix: Sparse) -> Sparse:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
