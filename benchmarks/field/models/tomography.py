"""The conductivity of a cube of ground, from the potentials of sixteen current sources.

    min ½‖B y − d‖²/‖d‖² + ½β‖u‖²_H¹   subject to   −div(eᵘ∇y_s) = δ_s,   y_s = 0 on the bottom

The sources lie in four boreholes. Each is measured at a hundred places, on the surface and in the
boreholes, with 1% of noise. The mesh has seven-point differences, with y and u on its nodes.
"""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import Model
from benchmarks.field.models import forms

NOISE = 0.01
BOREHOLES = list(product((0.2, 0.8), repeat=2))
SOURCES = [(*hole, depth) for hole in BOREHOLES for depth in (0.2, 0.4, 0.6, 0.8)]
RECEIVERS = [
    *product(np.linspace(0.1, 0.9, 8), np.linspace(0.1, 0.9, 8), [1.0]),
    *((*hole, depth) for hole in BOREHOLES for depth in np.linspace(0.15, 0.95, 9)),
]


def build(size: int, beta: float = 1e-5) -> Model:
    h, nodes = 1 / size, np.linspace(0, 1, size + 1)
    eye = sparse.eye_array(size + 1)
    step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size, size + 1))
    along = ([step if axis == moved else eye for axis in range(3)] for moved in range(3))
    difference = sparse.vstack([sparse.kron(sparse.kron(a, b), c) for a, b, c in along], "csr")
    points = np.array([axis.ravel() for axis in np.meshgrid(nodes, nodes, nodes, indexing="ij")])
    is_free = points[2] > 0
    equation = forms.CoefficientEquation(
        fixed=sparse.csr_array((is_free.sum(),) * 2),
        test=(gradient := difference[:, is_free]),
        trial=gradient,
        weights=np.full(difference.shape[0], h),
        sample=abs(difference) / 2,
        law=forms.exponential,
        loads=_probes(nodes, SOURCES)[:, is_free].toarray(),
    )
    truth = 1.5 * _bump(points, (0.4, 0.45, 0.7)) - _bump(points, (0.65, 0.6, 0.4))
    receivers = sparse.block_diag([_probes(nodes, RECEIVERS)[:, is_free]] * len(SOURCES), "csr")
    data = receivers @ equation.solution(truth)
    data += NOISE * np.sqrt(np.mean(data**2)) * np.random.default_rng(0).standard_normal(data.size)
    scale, mass = np.linalg.norm(data), h**3 * sparse.eye_array(truth.size)
    regularization = beta * (h * difference.T @ difference + mass)
    misfit = forms.misfit(receivers / scale, data / scale)
    functions = equation.functions(misfit, forms.quadratic(regularization), regularization)
    return Model(
        functions=functions, x0=forms.origin(functions), kind="coefficient", blocks=len(SOURCES)
    )


def _bump(points: Vector, centre: tuple[float, ...]) -> Vector:
    return np.asarray(np.exp(-30 * np.sum((points.T - centre) ** 2, axis=1)))


def _probes(nodes: Vector, places: list[tuple[float, ...]]) -> Sparse:
    """Trilinear interpolation, a row for each place."""
    hats = RegularGridInterpolator([nodes], np.eye(nodes.size))
    x, y, z = (hats(axis) for axis in np.transpose(places))
    return sparse.csr_array(np.einsum("pi,pj,pk->pijk", x, y, z).reshape(len(places), -1))
