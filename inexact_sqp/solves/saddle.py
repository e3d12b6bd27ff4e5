"""A block triangular solve with a saddle-point matrix, as of flow or of mixed elements.

    [ A  G ]     [ A  G ]
    [ B  C ]  ≈  [ 0  S ]        S = C − B A⁻¹ G

With L = C − B diag(A)⁻¹ G, the Schur complement is taken as S⁻¹ ≈ a diag(L)⁻¹ + b L⁻¹. That is
Cahouet and Chabard's (1988) in algebraic form: the first term is a pressure's mass matrix and
serves viscous flow, and the second serves Darcy flow and short time steps. Probes give a and b.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..algebra import Csr, Mask, Operator, Vector, VectorSpace
from .base import Built, Solves, System, nonzero, solved

_ROUNDED = 1e-14  # the energy of a constant pressure that counts as none
_STRONG = 0.1  # a coupling's share of its row's strongest
_MOST_CONSTRAINTS = 0.5  # of the rows; more mean that these are out of order
_SLIGHT = 0.2  # L⁻¹ is left out if it makes less than this share of a smooth solution


def constraint_rows(system: System) -> Mask | None:
    """The rows of the second block: those without a diagonal entry, if there are any."""
    is_constraint = system.operator.diagonal() == 0
    if not is_constraint.any() or not system.diagonal[~is_constraint].all():
        is_constraint = system.diagonal == 0
    if not is_constraint.any():
        is_constraint = _by_skewness(system.assembled())
    return is_constraint if 0 < is_constraint.mean() <= _MOST_CONSTRAINTS else None


def _by_skewness(matrix: Csr) -> Mask:
    """The smaller of two sets whose couplings are symmetric within them and skew between them.

    Those of a stabilized or penalized pressure are, once the diagonal is made positive.
    """
    size = matrix.shape[0]
    scaled = sparse.diags_array(1 / matrix.diagonal()) @ matrix
    mutual = sparse.csr_array(scaled.multiply(scaled.T))
    mutual.setdiag(0)
    strongest, entries = abs(mutual).max(axis=1).toarray().ravel(), mutual.tocoo()
    is_strong = np.abs(entries.data) > _STRONG * strongest[entries.row]
    rows, columns = entries.row[is_strong], entries.col[is_strong]
    # Each unknown gets a twin, and a skew coupling crosses over to the twins.
    crossed = size * (entries.data[is_strong] < 0)
    ends = np.r_[rows, rows + size], np.r_[columns + crossed, columns + size - crossed]
    graph = sparse.coo_array((np.ones(2 * rows.size), ends), shape=(2 * size,) * 2)
    count, labels = connected_components(graph, directed=False)
    own, twin = labels[:size], labels[size:]
    members = np.bincount(own, minlength=count) + np.arange(count) / count  # without ties
    return np.asarray(members[own] < members[twin])


def saddle_point(system: System, is_constraint: Mask, build: Callable[[Csr], Built]) -> Built:
    solves = _SaddlePoint(system, is_constraint, build)
    return Built(solves, solves.name)


class _SaddlePoint:
    def __init__(self, system: System, is_constraint: Mask, build: Callable[[Csr], Built]) -> None:
        matrix, name = system.assembled(), system.operator.name
        v, p = np.flatnonzero(~is_constraint), np.flatnonzero(is_constraint)
        self._first, self._second = v, p
        upper, lower = matrix[v], matrix[p]
        del matrix
        a, g, b, c = upper[:, v], upper[:, p], lower[:, v], lower[:, p]
        del upper, lower
        self._gradient = Operator(g, g.shape, name)
        laplacian = c - b @ sparse.diags_array(1 / a.diagonal(), format="csr") @ g
        built = build(a)
        self._solves, self.name = built.solves, f"a Schur complement method on {built.name}"
        self._schur = _SchurInverse(
            lambda q: c @ q - b @ solved(self._solves, g @ q), laplacian, build
        )

    def solve(self, b: Vector, out: Vector) -> None:
        velocity = b[self._first]
        out[self._second] = pressure = self._schur.solved(b[self._second], False)
        self._gradient.apply(pressure, velocity, -1.0, add=True)
        out[self._first] = solved(self._solves, velocity)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        pressure = b[self._second]
        out[self._first] = velocity = solved(self._solves, b[self._first], True)
        self._gradient.apply_transposed(velocity, pressure, -1.0, add=True)
        out[self._second] = self._schur.solved(pressure, True)


class _SchurInverse:
    def __init__(
        self, product: Callable[[Vector], Vector], laplacian: Csr, build: Callable[[Csr], Built]
    ) -> None:
        weights = nonzero(laplacian.diagonal())
        self._space = space = VectorSpace(weights.size)
        cycle = build(laplacian).solves
        rough = space.probe(weights.size) / np.sqrt(np.abs(weights))
        smooth = solved(cycle, weights * rough)
        smooth -= space.dot(np.abs(weights), smooth) / np.abs(weights).sum()
        shares = []  # of the two terms, in the Rayleigh quotient of S⁻¹ S
        for probe in rough, smooth:
            image = product(probe)
            terms = image / weights, solved(cycle, image.copy())
            energy = space.dot(image, probe) or 1.0
            shares.append([space.dot(image, term) / energy for term in terms])
        a, b = np.linalg.lstsq(np.nan_to_num(shares), np.ones(2))[0]
        if not b * shares[1][1] >= _SLIGHT:
            a, b = 1 / (shares[0][0] or 1.0), 0.0
        elif a < 0:
            a, b = 0.0, 1 / shares[1][1]
        self._local, self._weight = a / weights, b
        self._cycle: Solves | None = cycle if b else None
        # One pinned pressure leaves the constant all but singular, so it gets a term of its own.
        self._level, image = 0.0, product(np.ones(weights.size))
        if abs(energy := image.sum()) > _ROUNDED * np.abs(weights).sum():
            served = space.dot(image, self.solved(image.copy(), False)) / energy
            self._level = max(1 - served, 0.0) / energy

    def solved(self, b: Vector, transposed: bool) -> Vector:
        x: Vector = self._local * b + self._level * b.sum()
        if self._cycle:
            self._space.axpy(self._weight, solved(self._cycle, b, transposed), x)
        return x
