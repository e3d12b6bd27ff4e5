"""Control of the flow in a lid-driven cavity by a body force, in two or three dimensions.

    min ½‖v − v_d‖² + ½α‖u‖²   subject to   −νΔv + (v·∇)v + ∇p = u,   div v = 0

Without a Reynolds number, ν = 1 and there is no convection. The elements are Taylor and Hood's,
the control is linear, and the first pressure is fixed at zero. The unknowns are numbered field by
field. After the Stokes demo of cashocs.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyamg
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import DistributedControl, Functions, Model, Solve
from benchmarks.field.models import elements
from benchmarks.field.models.forms import form, linear_quadratic, origin, quadratic


def build(size: int, dim: int = 2, reynolds: float | None = None, alpha: float = 1e-5) -> Model:
    mesh = elements.box(size, dim)
    velocity, pressure = (elements.lagrange(mesh, degree, order=4) for degree in (2, 1))
    free = velocity.complement_dofs(velocity.get_dofs())
    weights, value = elements.weights(velocity), elements.values(velocity)
    derivatives, linear = elements.derivatives(velocity), elements.values(pressure)
    lid, target = _lid(velocity.doflocs), _target(velocity.doflocs)

    viscous = elements.stiffness_matrix(velocity)[free] / (reynolds or 1)
    divergence = [form(linear, weights, d)[1:] for d in derivatives]
    diffusion, constraint = viscous[:, free], -sparse.hstack([d[:, free] for d in divergence])
    operator = sparse.block_array(
        [[sparse.block_diag([diffusion] * dim), constraint.T], [constraint, None]], format="csr"
    )
    states = operator.shape[0]
    load = np.append(-(viscous @ lid.T).T, divergence[0] @ lid[0])

    whole_mass, linear_mass = form(value, weights, value), form(linear, weights, linear)
    mass = _padded(sparse.block_diag([whole_mass[free][:, free]] * dim), states, states)
    force = sparse.block_diag([form(value, weights, linear)[free]] * dim)
    gap = (target - lid).T
    pull = np.append((whole_mass[free] @ gap).T, np.zeros(constraint.shape[0]))
    functions = linear_quadratic(
        operator,
        _padded(force, states, force.shape[1]),
        quadratic(mass, pull, float(np.sum(gap * (whole_mass @ gap))) / 2),
        alpha * sparse.block_diag([linear_mass] * dim),
        load,
    )
    model = Model(
        functions=functions,
        x0=origin(functions),
        kind="quadratic",
        distributed=DistributedControl(mass, alpha),
    )
    if reynolds:
        convection = _Convection(weights, value, derivatives, free, lid)
        return replace(model, functions=convection.added_to(functions), kind="nonlinear")
    if dim == 3:
        lumped = linear_mass.sum(axis=1)
        return replace(model, approximate_inverse=lambda: _block_diagonal(diffusion, lumped))
    return model


def _lid(points: Vector) -> Vector:
    """The boundary velocity, a component a row. It vanishes at the edges of the lid."""
    along = np.delete(points, 1, axis=0)
    velocity = np.zeros_like(points)
    velocity[0] = np.isclose(points[1], 1) * np.prod(4 * along * (1 - along), axis=0)
    return velocity


def _target(points: Vector) -> Vector:
    radius, velocity = np.linalg.norm(points, axis=0), np.zeros_like(points)
    velocity[0] = radius * np.cos(2 * np.pi * points[1])
    velocity[1] = -radius * np.sin(2 * np.pi * points[0])
    return velocity


def _padded(matrix: Sparse, rows: int, columns: int) -> Sparse:
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.resize((rows, columns))
    return matrix


def _block_diagonal(diffusion: Sparse, lumped_mass: Vector) -> Solve:
    """Multigrid for each velocity, and the mass for the pressure (Silvester and Wathen, 1994)."""
    cycle = pyamg.smoothed_aggregation_solver(diffusion).aspreconditioner()
    velocities = 3 * diffusion.shape[0]

    def solve(r: Vector) -> Vector:
        # The second term is for the constant pressure, which the one fixed value barely holds.
        pressure = r[velocities:] / lumped_mass[1:] + r[velocities:].sum() / lumped_mass[0]
        return np.append([cycle @ part for part in r[:velocities].reshape(3, -1)], pressure)

    return solve


@dataclass(frozen=True)
class _Convection:
    """The term (v·∇)v."""

    weights: Vector
    value: Sparse
    derivatives: list[Sparse]
    free: NDArray[np.intp]
    lid: Vector

    def added_to(self, stokes: Functions) -> Functions:
        weights, states, axes = self.weights, stokes.states, range(len(self.lid))
        test, trial = self.value[:, self.free], [d[:, self.free] for d in self.derivatives]

        def residual(y: Vector, u: Vector) -> Vector:
            v, slopes = self._at_points(y)
            term = test.T @ (weights * np.sum(v * slopes, axis=1)).T
            return np.asarray(
                stokes.residual(y, u) + np.pad(term.T.ravel(), (0, states - term.size))
            )

        def jacobian(y: Vector, u: Vector) -> tuple[Sparse, Sparse]:
            (c_y, c_u), (v, slopes) = stokes.jacobian(y, u), self._at_points(y)
            transport = sum(form(test, weights * v[j], trial[j]) for j in axes)
            blocks = [[form(test, weights * slopes[i, j], test) for j in axes] for i in axes]
            term = sparse.block_array(blocks) + sparse.block_diag([transport for _ in axes])
            return c_y + _padded(term, states, states), c_u

        def hessian(y: Vector, u: Vector, adjoint: Vector) -> Sparse:
            weighted = [weights * (test @ part) for part in self._components(adjoint)]
            blocks = [[form(test, weighted[i], trial[j]) for i in axes] for j in axes]
            half = _padded(sparse.block_array(blocks), y.size + u.size, y.size + u.size)
            return stokes.hessian(y, u, adjoint) + half + half.T

        return replace(stokes, residual=residual, jacobian=jacobian, hessian=hessian)

    def _components(self, y: Vector) -> Vector:
        return y[: len(self.lid) * self.free.size].reshape(len(self.lid), -1)

    def _at_points(self, y: Vector) -> tuple[Vector, Vector]:
        """vᵢ and ∂ⱼvᵢ at the quadrature points."""
        velocity = self.lid.copy()
        velocity[:, self.free] = self._components(y)
        slopes = [[d @ component for d in self.derivatives] for component in velocity]
        return np.array([self.value @ component for component in velocity]), np.array(slopes)
