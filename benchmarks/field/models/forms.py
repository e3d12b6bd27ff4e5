"""The objectives and state equations that several models share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.lu import LU
from benchmarks.field.model import Functions

# A function of the control at the quadrature points, with its first two derivatives.
Law: TypeAlias = Callable[[Vector], tuple[Vector, Vector, Vector]]


def form(test: Sparse, weights: Vector, trial: Sparse) -> Sparse:
    """testᵀ diag(weights) trial."""
    return sparse.csr_array(test.T @ (sparse.diags_array(weights) @ trial))


class Form:
    """`form` for two fixed matrices. Its entries are linear in the weights: one product."""

    def __init__(self, test: Sparse, trial: Sparse) -> None:
        left, trial = sparse.coo_array(test), sparse.csr_array(trial)
        pairs = trial[left.row].tocoo()  # for each entry of `test`, those of `trial` at its point
        self._shape = rows, columns = test.shape[1], trial.shape[1]
        places = left.col[pairs.row].astype(np.int64) * columns + pairs.col
        places, entry = np.unique(places, return_inverse=True)
        self._assembly = sparse.csr_array(
            (left.data[pairs.row] * pairs.data, (entry.astype(np.int32), left.row[pairs.row])),
            shape=(places.size, test.shape[0]),
        )
        starts = np.searchsorted(places, columns * np.arange(rows + 1))
        self._pattern = (places % columns).astype(np.int32), starts.astype(np.int32)

    def __call__(self, weights: Vector) -> Sparse:
        entries = self._assembly @ weights
        matrix = sparse.csr_array((entries, *self._pattern), shape=self._shape, copy=True)
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True)
class Term:
    """A part of the objective that depends on y alone or on u alone."""

    value: Callable[[Vector], float]
    gradient: Callable[[Vector], Vector]
    hessian: Callable[[Vector], Sparse]


def quadratic(matrix: Sparse, load: Vector | float = 0.0, constant: float = 0.0) -> Term:
    """½ vᵀ matrix v − loadᵀv + constant."""
    matrix = sparse.csr_array(matrix)
    return Term(
        lambda v: float(v @ (matrix @ v / 2 - load) + constant),
        lambda v: matrix @ v - load,
        lambda v: matrix,
    )


def tracking(mass: Sparse, target: Vector) -> Term:
    """½‖v − target‖² in the norm of `mass`."""
    load = mass @ target
    return quadratic(mass, load, float(target @ load) / 2)


def misfit(observation: Sparse, data: Vector) -> Term:
    """½‖observation v − data‖²."""
    observation = sparse.csr_array(observation)
    normal = sparse.csr_array(observation.T @ observation)
    return Term(
        lambda v: float(np.sum((observation @ v - data) ** 2)) / 2,
        lambda v: observation.T @ (observation @ v - data),
        lambda v: normal,
    )


def linear_quadratic(
    operator: Sparse,
    source: Sparse,
    state_cost: Term,
    regularization: Sparse,
    load: Vector | float = 0.0,
) -> Functions:
    """min state_cost(y) + ½ uᵀRu subject to operator y = source u + load."""
    c_y, c_u, cost = (sparse.csr_array(part) for part in (operator, -source, regularization))
    states, controls = c_u.shape
    hessian = sparse.block_diag([state_cost.hessian(np.zeros(states)), cost], format="csr")
    return Functions(
        states=states,
        controls=controls,
        objective=lambda y, u: state_cost.value(y) + float(u @ (cost @ u)) / 2,
        gradient=lambda y, u: (state_cost.gradient(y), cost @ u),
        residual=lambda y, u: c_y @ y + c_u @ u - load,
        jacobian=lambda y, u: (c_y, c_u),
        hessian=lambda y, u, adjoint: hessian,
        regularization=cost,
    )


def origin(functions: Functions) -> Vector:
    return np.zeros(functions.states + functions.controls)


def exponential(q: Vector) -> tuple[Vector, Vector, Vector]:
    with np.errstate(over="ignore"):  # a line search may try anything
        value = np.exp(q)
    return value, value, value


@dataclass(frozen=True, kw_only=True)
class CoefficientEquation:
    """(fixed + testᵀ diag(weights · law(sample u)) trial) y_s = loads[s], for each source s."""

    fixed: Sparse
    test: Sparse
    trial: Sparse
    weights: Vector
    sample: Sparse
    law: Law
    loads: Vector
    _latest: list[Vector] = field(default_factory=list, init=False, repr=False)

    def matrix(self, u: Vector) -> Sparse:
        return self.fixed + self._stiffness(self._weighted(u, 0))

    def solution(self, u: Vector) -> Vector:
        return LU(self.matrix(u)).solve(self.loads.T).T.ravel()

    def residual(self, y: Vector, u: Vector) -> Vector:
        fields = self._by_source(y)
        flux = self._weighted(u, 0)[:, None] * (self.trial @ fields)
        return np.ravel((self.fixed @ fields + self.test.T @ flux).T - self.loads)

    def jacobian(self, y: Vector, u: Vector) -> tuple[Sparse, Sparse]:
        c_y = sparse.block_diag([self.matrix(u)] * len(self.loads), format="csr")
        return c_y, self._coupling(self._by_control, self.trial @ self._by_source(y), u)

    def functions(self, state_cost: Term, control_cost: Term, regularization: Sparse) -> Functions:
        """min state_cost(y) + control_cost(u) subject to this equation."""
        self.jacobian(np.zeros(self.loads.size), np.ones(self.sample.shape[1]))  # for its set-up
        mixed = self._by_control if self.test is self.trial else Form(self.trial, self.sample)
        on_controls = Form(self.sample, self.sample)

        def hessian(y: Vector, u: Vector, adjoint: Vector) -> Sparse:
            states, adjoints = self.trial @ self._by_source(y), self.test @ self._by_source(adjoint)
            curvature = self._weighted(u, 2) * np.sum(states * adjoints, axis=1)
            w_yu = self._coupling(mixed, adjoints, u)
            w_uu = control_cost.hessian(u) + on_controls(curvature)
            return sparse.block_array([[state_cost.hessian(y), w_yu], [w_yu.T, w_uu]], format="csr")

        return Functions(
            states=self.loads.size,
            controls=self.sample.shape[1],
            objective=lambda y, u: state_cost.value(y) + control_cost.value(u),
            gradient=lambda y, u: (state_cost.gradient(y), control_cost.gradient(u)),
            residual=self.residual,
            jacobian=self.jacobian,
            hessian=hessian,
            regularization=sparse.csr_array(regularization),
        )

    @cached_property
    def _stiffness(self) -> Form:
        return Form(self.test, self.trial)

    @cached_property
    def _by_control(self) -> Form:
        return Form(self.test, self.sample)

    def _weighted(self, u: Vector, derivative: int) -> Vector:
        """Values and derivatives are asked for at the same u, so the law is kept for that."""
        if not (self._latest and np.array_equal(u, self._latest[0])):
            self._latest[:] = u.copy(), *(self.weights * part for part in self.law(self.sample @ u))
        return self._latest[1 + derivative]

    def _by_source(self, v: Vector) -> Vector:
        return v.reshape(self.loads.shape).T

    def _coupling(self, assemble: Form, fields: Vector, u: Vector) -> Sparse:
        slope = self._weighted(u, 1)
        blocks = [assemble(slope * one) for one in fields.T]
        return sparse.vstack(blocks, format="csr")
