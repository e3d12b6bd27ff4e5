"""Control of the pressure in a porous medium by its sources, in mixed form.

    min ½‖p − p_d‖² + ½α‖u‖²   subject to   q/κ + ∇p = 0,   div q = u,   p = 0 on the boundary

The permeability κ varies smoothly between 0.1 and 10. The flux has Raviart and Thomas's lowest
elements, and p and u are constant on each triangle. Unlike Stokes's, this saddle point has a mass
matrix in its first block, and a Schur complement like a Laplacian.
"""

import numpy as np
import skfem
from scipy import sparse

from benchmarks.field.model import Model
from benchmarks.field.models import elements
from benchmarks.field.models.forms import form, linear_quadratic, origin, tracking


def build(size: int, alpha: float = 1e-5) -> Model:
    mesh = elements.box(size)
    flux = skfem.Basis(mesh, skfem.ElementTriRT0(), intorder=2)
    pressure = skfem.Basis(mesh, skfem.ElementTriP0(), intorder=2)
    s, t = mesh.p[:, mesh.t].mean(axis=1)
    permeability = 10 ** (np.sin(3 * np.pi * s) * np.cos(2 * np.pi * t))
    weights, cell = elements.weights(flux), elements.values(pressure)

    components = (
        elements.sampled(flux, lambda q: np.asarray(q)[0]),
        elements.sampled(flux, lambda q: np.asarray(q)[1]),
    )
    resistance = sum(form(q, weights / (cell @ permeability), q) for q in components)
    divergence = form(cell, weights, elements.sampled(flux, lambda q: q.div))
    operator = sparse.block_array([[resistance, -divergence.T], [-divergence, None]])

    area = elements.mass_matrix(pressure)
    source = sparse.vstack([sparse.csr_array((flux.N, pressure.N)), -area])
    observed = sparse.block_diag([sparse.csr_array((flux.N, flux.N)), area], format="csr")
    target = np.append(np.zeros(flux.N), np.exp(s) * np.sin(np.pi * s) * np.sin(2 * np.pi * t))
    functions = linear_quadratic(operator, source, tracking(observed, target), alpha * area)
    return Model(functions=functions, x0=origin(functions), kind="quadratic")
