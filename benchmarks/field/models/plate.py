"""Control of a clamped Kirchhoff plate's deflection by its load.

    min ½‖y − y_d‖² + ½α‖u‖²   subject to   div div ((1 − ν) ∇²y + ν Δy I) = u

On the boundary y = ∂y/∂n = 0. Morley's element has values at the vertices and normal derivatives
on the edges, so the unknowns differ in their units, and the condition number grows as h⁻⁴. The load
is linear.
"""

import numpy as np
import skfem

from benchmarks.arrays import Sparse
from benchmarks.field.model import Model
from benchmarks.field.models import elements
from benchmarks.field.models.forms import form, linear_quadratic, origin, quadratic

POISSON_RATIO = 0.3


def build(size: int, alpha: float = 1e-8) -> Model:
    mesh = elements.box(size)
    basis = skfem.Basis(mesh, skfem.ElementTriMorley(), intorder=4)
    free, weights = basis.complement_dofs(basis.get_dofs()), elements.weights(basis)
    value = elements.values(basis)[:, free]
    load = elements.values(elements.lagrange(mesh, 1, order=4))

    def second(i: int, j: int) -> Sparse:
        return elements.sampled(basis, lambda function: function.hess[i, j])[:, free]

    ss, st, tt = second(0, 0), second(0, 1), second(1, 1)
    bending = form(ss, weights, ss) + 2 * form(st, weights, st) + form(tt, weights, tt)
    stiffness = (1 - POISSON_RATIO) * bending + POISSON_RATIO * form(ss + tt, weights, ss + tt)

    s, t = (load @ axis for axis in mesh.p)
    target = (np.sin(np.pi * s) * np.sin(np.pi * t)) ** 2 * (1 + np.sin(2 * np.pi * s) + t)
    state_cost = quadratic(
        form(value, weights, value), value.T @ (weights * target), weights @ target**2 / 2
    )
    functions = linear_quadratic(
        stiffness, form(value, weights, load), state_cost, alpha * form(load, weights, load)
    )
    return Model(functions=functions, x0=origin(functions), kind="quadratic")
