import numpy as np
import pytest
import scipy.linalg

from inexact_sqp.algebra import VectorSpace
from inexact_sqp.krylov import Ending, Gmres, Minres
from tests.problems import random_quadratic

pytestmark = pytest.mark.usefixtures("path")
both = pytest.mark.parametrize("kind", ["minres", "gmres"])


class Dense:
    def __init__(self, matrix, preconditioner):
        self.matrix, self.preconditioner, self.products = matrix, preconditioner, 0

    def multiply(self, v, out):
        self.products += 1
        out[:] = self.matrix @ v

    def precondition(self, v, out):
        out[:] = self.preconditioner(v)


def start(kind, matrix, b, preconditioner=lambda v: v, z0=None, **options):
    system, z = Dense(matrix, preconditioner), np.zeros(len(b)) if z0 is None else z0
    arguments = system, z, b - matrix @ z, VectorSpace(len(b))
    if kind == "minres":
        return Minres(*arguments), system
    return Gmres(*arguments, **({"restart": len(b)} | options)), system


def finish(solver):
    ending = next((e for _ in range(2000) if (e := solver.advance())), None)
    solver.synchronize()
    return ending


def saddle(seed):
    rng = np.random.default_rng(seed)
    return random_quadratic(seed, 20, 7)[1], rng.normal(size=27), rng.uniform(0.2, 5, 27)


@both
@pytest.mark.parametrize("seed", range(5))
def test_matches_a_dense_solve_in_place_from_a_warm_start(kind, seed):
    matrix, b, weights = saddle(seed)
    z = np.ones(27)
    solver, _ = start(kind, matrix, b, lambda v: weights * v, z0=z)
    assert finish(solver) is Ending.SOLVED
    np.testing.assert_allclose(z, np.linalg.solve(matrix, b), atol=1e-9)


@both
def test_every_iterate_is_optimal_and_its_true_residual_is_free(kind):
    matrix, b, weights = saddle(0)
    solver, system = start(kind, matrix, b, lambda v: weights * v)
    norm = np.sqrt(weights) if kind == "minres" else np.ones(27)  # what each minimizes
    basis = (weights * b)[:, np.newaxis]
    for count in range(1, 11):
        solver.advance()
        solver.synchronize()
        y = np.linalg.lstsq(norm[:, np.newaxis] * (matrix @ basis), norm * b)[0]
        np.testing.assert_allclose(solver.solution, basis @ y, atol=1e-8)
        np.testing.assert_allclose(solver.residual, b - matrix @ solver.solution, atol=1e-12)
        assert solver.residual_norm == pytest.approx(np.linalg.norm(solver.residual))
        assert system.products == count
        basis = np.linalg.qr(np.column_stack([basis, weights * (matrix @ basis[:, -1])]))[0]


@pytest.mark.parametrize("options", [{"restart": 4}, {"early_restarts": [(2, 0.5)]}])
def test_gmres_restarts_with_a_varying_preconditioner(options):
    rng = np.random.default_rng(1)
    matrix, b = np.eye(40) + 0.04 * rng.normal(size=(40, 40)), rng.normal(size=40)
    solver, _ = start("gmres", matrix, b, lambda v: v * rng.uniform(0.9, 1.1, 40), **options)
    assert finish(solver) is Ending.SOLVED
    np.testing.assert_allclose(solver.solution, np.linalg.solve(matrix, b), atol=1e-11)


def test_gmres_lengthens_its_basis_on_demand_and_hands_it_on():
    matrix, b, storage = np.diag(np.geomspace(1, 1e4, 30)), np.ones(30), []
    reference, _ = start("gmres", matrix, b)
    assert finish(reference) is Ending.SOLVED
    for rows in (4, 31):
        solver, _ = start("gmres", matrix, b, early_restarts=[(2, 0.5)], storage=storage)
        assert len(storage[0]) == rows
        assert finish(solver) is Ending.SOLVED
        np.testing.assert_array_equal(solver.solution, reference.solution)


@both
def test_an_inconsistent_system_is_a_breakdown_at_the_least_residual(kind):
    solver, _ = start(kind, np.diag([1.0, -2, 0]), np.ones(3))
    assert finish(solver) is Ending.BREAKDOWN
    np.testing.assert_allclose(solver.residual, [0, 0, 1], atol=1e-12)


@pytest.mark.parametrize("signs", [[-1, -1, -1], [1, 1, -0.5]])
def test_minres_names_an_indefinite_preconditioner(signs):
    solver, _ = start("minres", np.diag([1.0, 2, 3]), np.ones(3), lambda v: v * signs)
    assert finish(solver) is Ending.INDEFINITE_PRECONDITIONER


def test_gmres_names_stagnation():
    solver, _ = start("gmres", np.roll(np.eye(6), 1, axis=0), np.eye(6)[0], restart=3)
    assert finish(solver) is Ending.STAGNATION


@both
def test_nan_is_named_and_spares_the_iterate(kind):
    solver, _ = start(kind, np.eye(3), np.ones(3), lambda v: v * np.nan)
    assert finish(solver) is Ending.NOT_FINITE
    assert not solver.solution.any()


@both
def test_a_zero_right_hand_side_costs_nothing(kind):
    solver, system = start(kind, np.eye(3), np.zeros(3))
    assert (finish(solver), system.products) == (Ending.SOLVED, 0)


def test_ritz_values_of_a_full_basis_are_the_eigenvalues():
    matrix, b, _ = saddle(3)
    solver, _ = start("gmres", matrix, b)
    finish(solver)
    np.testing.assert_allclose(solver.ritz_values(), scipy.linalg.eigvalsh(matrix), atol=1e-9)
