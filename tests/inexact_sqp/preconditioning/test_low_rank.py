"""The exact term for few observations."""

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.field import check
from benchmarks.field.cases import CASES
from benchmarks.field.model import Model
from benchmarks.field.models import forms
from inexact_sqp import InexactNewton
from inexact_sqp.algebra import Operator, VectorSpace
from inexact_sqp.evaluation import Logbook
from inexact_sqp.preconditioning.blocks import Blocks
from inexact_sqp.preconditioning.low_rank import LowRank
from inexact_sqp.preconditioning.sensitivities import Sensitivities, root_of
from inexact_sqp.solves import Budget, Inverse, Inverses
from operators import PDEProblem

SIDE, M, RECEIVERS = 24, 24**2, 60
IDENTITY = sparse.eye_array(M, format="csr")
LAPLACIAN = sparse.csr_array(pyamg.gallery.poisson((SIDE, SIDE), format="csr")) * (SIDE + 1) ** 2
HELMHOLTZ = sparse.csr_array(LAPLACIAN - 900 * IDENTITY)
RANDOM = np.random.default_rng(0)
# Each receiver takes the mean of two neighbours, so W_yy has half the rank of its support.
PLACES = 2 * RANDOM.choice(M // 2, RECEIVERS, replace=False)
B, DATA = (IDENTITY[PLACES] + IDENTITY[PLACES + 1]) / 2, RANDOM.standard_normal(RECEIVERS)
R = sparse.csr_array(1e-12 * (LAPLACIAN + IDENTITY))
W = sparse.block_diag([B.T @ B, R], format="csr")


def whole(c_y, cost=R):
    jacobian, hessian = sparse.hstack([c_y, -IDENTITY]), sparse.block_diag([B.T @ B, cost])
    return sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csc")


def blocks(c_y, factor=1.0):
    """With exact solves, and with R times the factor."""
    inverse, cost_inverse = np.linalg.inv(c_y.toarray()), np.linalg.inv(factor * R.toarray())

    def control_solve(v):
        v[:] = v @ cost_inverse

    operators = [Operator(part, part.shape, "") for part in (c_y, -IDENTITY, W, inverse)]
    parts = VectorSpace(M), Inverses(), lambda: operators[3], lambda barrier: control_solve
    return Blocks(*operators[:3], *parts, cost_matrix=lambda: R)


def test_it_inverts_the_matrix_as_the_state_equation_and_the_cost_change():
    method, skewed = (
        LowRank(Logbook(Budget())),
        sparse.csr_array(HELMHOLTZ + 99 * sparse.eye(M, k=1)),
    )
    for c_y, factor in (HELMHOLTZ, 1e3), (HELMHOLTZ, 2e3), (skewed, 2e3):
        solution = np.cos(np.arange(3 * M)) * np.repeat([1, 1e3, 1e-3], M)
        found = whole(c_y, factor * R) @ solution
        method.build(blocks(c_y, factor))(*np.split(found, 3))
        assert np.linalg.norm(found - solution) <= 1e-5 * np.linalg.norm(solution)
        assert f"rank {RECEIVERS} " in method.NAME


def test_it_keeps_within_the_memory_budget():
    assert LowRank(Logbook(Budget(memory=1000))).build(blocks(HELMHOLTZ)) is None


@pytest.mark.parametrize("kind", ["auto", "general"])
def test_it_takes_over_on_a_source_inversion_with_waves(kind):
    problem = PDEProblem(
        states=M,
        controls=M,
        objective=lambda y, u: (np.sum((B @ y - DATA) ** 2) + u @ (R @ u)) / 2,
        gradient=lambda y, u: ((B @ y - DATA) @ B, R @ u),
        residual=lambda y, u: HELMHOLTZ @ y - u,
        jacobian=lambda y, u: (HELMHOLTZ, -IDENTITY),
        hessian=lambda y, u, adjoint: W,
        regularization=R,
        preconditioner=kind,
    )
    result = InexactNewton().solve(problem, np.zeros(2 * M))
    optimum = spsolve(whole(HELMHOLTZ), np.append(DATA @ B, np.zeros(2 * M)))[: 2 * M]
    assert result.success
    assert np.linalg.norm(result.x - optimum) <= 1e-4 * np.linalg.norm(optimum)
    assert ("exact term of rank 60" in result.preconditioner) == (kind == "auto")
    assert (result.inner_iterations <= 80) == (kind == "auto")


def test_the_root_of_the_observations():
    mixed = sparse.vstack([B, B[:5] + B[5:10], 1e4 * IDENTITY[[M - 1]]])
    root = root_of(sparse.csr_array(mixed.T @ mixed))
    assert root.shape[0] == np.linalg.matrix_rank(mixed.toarray())
    assert abs(root.T @ root - mixed.T @ mixed).max() <= 1e-12
    assert root_of(sparse.eye_array(3000, format="csr")) is None


def test_sources_with_the_same_receivers_share_their_adjoint_solves():
    root = sparse.block_diag([B, B, B[:7], B], format="csr")
    c_u = sparse.vstack([sparse.diags_array(row) for row in RANDOM.random((4, M))], format="csr")
    c_y = sparse.block_diag([HELMHOLTZ + 99 * sparse.eye_array(M, k=1)] * 4, format="csr")
    sensitivities = Sensitivities(root, Inverse(Budget()).fit(Operator(c_y, c_y.shape, "")))
    assert sensitivities.solve_count == RECEIVERS + 7
    exact = spsolve(c_y.T.tocsc(), root.T.toarray()).T @ c_u
    assert abs(sensitivities.jacobian(c_u, lambda: None) - exact).max() <= 1e-8 * abs(exact).max()


def test_a_coefficient_from_waves_keeps_its_term_near_the_solution(monkeypatch):
    pytest.importorskip("skfem")
    made, jacobian = [], Sensitivities.jacobian
    monkeypatch.setattr(Sensitivities, "jacobian", lambda *a: made.append(1) or jacobian(*a))
    model = CASES["helmholtz"].build(32)
    result = InexactNewton(tol=1e-10).solve(model.problem(), model.x0)
    assert result.success
    assert check.error(model, result.x) <= model.tolerance
    assert result.inner_iterations <= 40
    assert 0 < len(made) <= 3 < result.nit - 1


def test_it_hands_strong_data_over_to_a_projection():
    """An absorption from precise measurements, whose first multipliers make W indefinite."""
    equation = forms.CoefficientEquation(
        fixed=LAPLACIAN,
        test=IDENTITY,
        trial=IDENTITY,
        weights=np.full(M, 100.0),
        sample=IDENTITY,
        law=forms.exponential,
        loads=1e4 * IDENTITY[PLACES[:4] + 1].toarray(),
    )
    receivers, cost = sparse.block_diag([B[20:40]] * 4), 3e-3 * (LAPLACIAN + IDENTITY)
    data = receivers @ equation.solution(np.sin(np.arange(M) / M * 5))
    misfit = forms.misfit(sparse.diags_array(100 / data) @ receivers, np.full(data.size, 100.0))
    functions = equation.functions(misfit, forms.quadratic(cost), cost)
    model = Model(functions=functions, x0=forms.origin(functions), kind="coefficient", blocks=4)
    result = InexactNewton(tol=1e-10).solve(model.problem(), model.x0)
    assert "projection with an exact term of rank 80" in result.preconditioner
    assert result.inner_iterations <= 100
    assert check.error(model, result.x) <= model.tolerance
