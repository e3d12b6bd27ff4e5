"""The layout of a conductor that best cools a heated plate, by the SIMP method.

    min ∫ f y + α ∫ |∇u|²   subject to   −div((ε + (1 − ε) u⁵) ∇y) = f,   0 ≤ u ≤ 1,   ∫ u ≤ 0.4

The temperature y is zero on the left and top sides. The volume is one more state v, with the
equation v = ∫ u and an upper bound. After the Poisson topology example of dolfin-adjoint.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import Functions, Model, Volume
from benchmarks.field.models import elements, forms

HEAT, VOID, POWER, FRACTION = 1e-2, 1e-3, 5, 0.4  # f, ε, the exponent, the volume


def build(size: int, alpha: float = 1e-8) -> Model:
    mesh = elements.box(size)
    basis = elements.lagrange(mesh, 1, order=2)
    free = np.flatnonzero((mesh.p[0] > 0) & (mesh.p[1] < 1))
    weights, value = elements.weights(basis), elements.values(basis)
    gradient, lumped = elements.gradient(basis)[:, free], value.T @ weights
    zero, load = sparse.csr_array((free.size, free.size)), HEAT * lumped[free]
    equation = forms.CoefficientEquation(
        fixed=zero,
        test=gradient,
        trial=gradient,
        weights=np.tile(weights, 2),
        sample=sparse.vstack([value] * 2, format="csr"),
        law=_conductivity,
        loads=load[None],
    )
    smoothing = 2 * alpha * elements.stiffness_matrix(basis)
    functions = equation.functions(
        forms.quadratic(zero, -load),
        forms.quadratic(smoothing),
        smoothing + sparse.diags_array(2 * alpha * lumped),
    )
    volume, uniform = Volume(lumped, FRACTION), np.full(basis.N, FRACTION)
    return Model(
        functions=replace(_with_volume(functions, volume), control_bounds=(0, 1)),
        x0=np.concatenate([equation.solution(uniform), [FRACTION], uniform]),
        kind="coefficient",
        volume=volume,
    )


def _conductivity(density: Vector) -> tuple[Vector, Vector, Vector]:
    lowest = (1 - VOID) * density ** (POWER - 2)
    return VOID + lowest * density**2, POWER * lowest * density, POWER * (POWER - 1) * lowest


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
