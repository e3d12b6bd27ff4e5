"""The layout of a conductor that best cools a heated plate, by the SIMP method.

    min ∫ f y + α ∫ |∇u|²   subject to   −div((ε + (1 − ε) u⁵) ∇y) = f,   0 ≤ u ≤ 1,   ∫ u ≤ 0.4

The temperature y is zero on the left and top sides. The volume is one more state v, with the
equation v = ∫ u and an upper bound, or with `is_side` a side constraint. After the Poisson topology
example of dolfin-adjoint.

With `is_elastic`, y is the displacement of a cantilever with Young's modulus ε + (1 − ε) u³. It is
clamped on the left, and f pulls it down at the middle of its right side.
"""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import Functions, Model, Volume
from benchmarks.field.models import elements, forms

HEAT, VOID, FRACTION = 1e-2, 1e-3, 0.4  # f, ε, the volume
SHEAR, LAME, FORCE = 1 / 2.6, 0.3 / 0.91, 2.5e-3  # plane stress, with Poisson's ratio 0.3


def build(size: int, alpha: float = 1e-8, is_side: bool = False, is_elastic: bool = False) -> Model:
    basis = elements.lagrange(elements.box(size), 1, order=2)
    weights, value = elements.weights(basis), elements.values(basis)
    lumped = value.T @ weights
    strain, load = (_cantilever if is_elastic else _plate)(basis, lumped)
    zero, parts = sparse.csr_array((load.size, load.size)), strain.shape[0] // weights.size
    equation = forms.CoefficientEquation(
        fixed=zero,
        test=strain,
        trial=strain,
        weights=np.tile(weights, parts),
        sample=sparse.vstack([value] * parts, format="csr"),
        law=partial(_penalized, 3 if is_elastic else 5),
        loads=load[None],
    )
    smoothing = 2 * alpha * elements.stiffness_matrix(basis)
    functions = equation.functions(
        forms.quadratic(zero, -load),
        forms.quadratic(smoothing),
        smoothing + sparse.diags_array(2 * alpha * lumped),
    )
    volume, uniform = Volume(lumped, FRACTION), np.full(basis.N, FRACTION)
    state = equation.solution(uniform)
    if is_side:
        row = np.append(np.zeros(load.size), lumped)
        functions = replace(functions, side_constraints=LinearConstraint(row, ub=FRACTION))
    else:
        functions, state = _with_volume(functions, volume), np.append(state, FRACTION)
    return Model(
        functions=replace(functions, control_bounds=(0, 1)),
        x0=np.append(state, uniform),
        kind="coefficient",
        volume=volume,
    )


def _plate(basis: elements.Basis, lumped: Vector) -> tuple[Sparse, Vector]:
    """The gradient at the quadrature points, and the load."""
    free = np.flatnonzero((basis.mesh.p[0] > 0) & (basis.mesh.p[1] < 1))
    return elements.gradient(basis)[:, free], HEAT * lumped[free]


def _cantilever(basis: elements.Basis, lumped: Vector) -> tuple[Sparse, Vector]:
    """The strains, weighted so that their squares add up to σ : ε, and the load."""
    s, t = basis.mesh.p
    free = np.flatnonzero(s > 0)
    dx, dy = (
        [sparse.kron(d[:, free], unit[None], format="csr") for unit in np.eye(2)]
        for d in elements.derivatives(basis)
    )
    strains = [(2 * SHEAR) ** 0.5 * part for part in (dx[0], dy[1])]
    strains += [SHEAR**0.5 * (dy[0] + dx[1]), LAME**0.5 * (dx[0] + dy[1])]
    pull = (s == 1) * np.exp(-200 * (t - 0.5) ** 2)
    return sparse.vstack(strains, format="csr"), np.kron(pull[free] / pull.sum(), [0, -FORCE])


def _penalized(power: int, density: Vector) -> tuple[Vector, Vector, Vector]:
    lowest = (1 - VOID) * reduce(np.multiply, [density] * (power - 2))  # far quicker than **
    return VOID + lowest * density**2, power * lowest * density, power * (power - 1) * lowest


def _with_volume(inner: Functions, volume: Volume) -> Functions:
    """Append the volume to the states."""
    size, row = inner.states + 1 + inner.controls, sparse.csr_array(-volume.weights[None])
    others = sparse.eye_array(size, format="csr")[np.delete(np.arange(size), inner.states)]

    def gradient(y: Vector, u: Vector) -> tuple[Vector, Vector]:
        f_y, f_u = inner.gradient(y[:-1], u)
        return np.append(f_y, 0.0), f_u

    def jacobian(y: Vector, u: Vector) -> tuple[Sparse, Sparse]:
        c_y, c_u = inner.jacobian(y[:-1], u)
        c_y = sparse.block_diag([c_y, sparse.eye_array(1)], format="csr")
        return c_y, sparse.vstack([c_u, row], format="csr")

    def hessian(y: Vector, u: Vector, adjoint: Vector) -> Sparse:
        return sparse.csr_array(others.T @ inner.hessian(y[:-1], u, adjoint[:-1]) @ others)

    return replace(
        inner,
        states=inner.states + 1,
        objective=lambda y, u: inner.objective(y[:-1], u),
        gradient=gradient,
        residual=lambda y, u: np.append(inner.residual(y[:-1], u), y[-1] - volume.weights @ u),
        jacobian=jacobian,
        hessian=hessian,
        state_bounds=(None, np.append(np.full(inner.states, np.inf), volume.limit)),
    )
