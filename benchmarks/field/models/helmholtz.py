"""Waveform inversion at one frequency, on a square that is three wavelengths wide.

    min ½‖B y − d‖²/‖d‖² + ½β‖u‖²_H¹   subject to   −Δy_s − k²(1 + u) y_s = δ_s,   ∂y/∂n = i k y

Four point sources δ_s and sixty receivers B lie on two circles, and the data have 1% of noise.
With `source`, the medium is known and the unknown is the source in −Δy − k²y = k²u. The elements
are linear, and each field is stored as its real part followed by its imaginary part.
"""

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.lu import LU
from benchmarks.field.model import Model
from benchmarks.field.models import elements, forms

WAVENUMBER = 2 * np.pi * 3
SOURCES, RECEIVERS, NOISE = 4, 60, 0.01


def build(size: int, source: bool = False, beta: float = 1e-4) -> Model:
    mesh = elements.box(size)
    basis = elements.lagrange(mesh, 1, order=2)
    mass, stiffness = elements.mass_matrix(basis), elements.stiffness_matrix(basis)
    real = stiffness - WAVENUMBER**2 * mass
    absorption = WAVENUMBER * elements.boundary_mass_matrix(mesh)
    operator = sparse.block_array([[real, absorption], [-absorption, real]], format="csr")
    regularization, receivers = beta * (stiffness + mass), _circle(basis, RECEIVERS, 0.4)
    truth = 0.2 * np.exp(-40 * ((mesh.p[0] - 0.45) ** 2 + (mesh.p[1] - 0.55) ** 2))

    if source:
        forcing = sparse.vstack([WAVENUMBER**2 * mass, sparse.csr_array(mass.shape)])
        misfit = _misfit(receivers, LU(operator).solve(forcing @ truth))
        functions = forms.linear_quadratic(operator, forcing, misfit, regularization)
        return Model(functions=functions, x0=forms.origin(functions), kind="quadratic")

    nodal = sparse.eye_array(2 * basis.N, format="csr")  # the term in u is lumped
    equation = forms.CoefficientEquation(
        fixed=operator,
        test=nodal,
        trial=nodal,
        weights=-(WAVENUMBER**2) * np.tile(mass.sum(axis=1), 2),
        sample=sparse.vstack([sparse.eye_array(basis.N)] * 2, format="csr"),
        law=lambda q: (q, np.ones_like(q), np.zeros_like(q)),
        loads=np.pad(_circle(basis, SOURCES, 0.45).toarray(), [(0, 0), (0, basis.N)]),
    )
    misfit = _misfit(receivers, equation.solution(truth))
    functions = equation.functions(misfit, forms.quadratic(regularization), regularization)
    return Model(
        functions=functions, x0=forms.origin(functions), kind="coefficient", blocks=SOURCES
    )


def _circle(basis: elements.Basis, count: int, radius: float) -> Sparse:
    """Evaluation at points around the centre, turned so that they miss the mesh's edges."""
    angles = 2 * np.pi * (np.arange(count) + 0.3) / count
    return sparse.csr_array(basis.probes(0.5 + radius * np.array([np.cos(angles), np.sin(angles)])))


def _misfit(receivers: Sparse, fields: Vector) -> forms.Term:
    observation = sparse.block_diag([receivers] * (fields.size // receivers.shape[1]), format="csr")
    data = observation @ fields
    data += NOISE * np.sqrt(np.mean(data**2)) * np.random.default_rng(0).standard_normal(data.size)
    scale = np.linalg.norm(data)
    return forms.misfit(observation / scale, data / scale)
