"""Active entries end on their bounds, whatever their multipliers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize, nnls

from inexact_sqp import InexactNewton, Problem


def test_a_bound_whose_multiplier_is_zero():
    bounds = [(1, None), (0, None)]
    result = minimize(lambda x: x @ x, [0.0, 0.0], bounds=bounds, method=InexactNewton())
    assert result.success
    assert result.x == pytest.approx([1, 0], abs=1e-15)


@pytest.mark.parametrize("seed", range(6))
def test_least_squares_whose_solution_has_strong_weak_and_free_entries(seed):
    rng = np.random.default_rng(seed)
    matrix, right, seen = rng.normal(size=(20, 9)), np.repeat([0, 0, 1.0], 3), []
    data = matrix @ right - np.linalg.pinv(matrix).T @ np.repeat([1.0, 0, 0], 3)
    np.testing.assert_allclose(nnls(matrix, data)[0], right, atol=1e-12)

    def objective(x):
        seen.append(x.min())
        return np.sum((matrix @ x - data) ** 2) / 2

    problem = Problem(
        objective=objective,
        gradient=lambda x: (matrix @ x - data) @ matrix,
        hessian=lambda x, _: matrix.T @ matrix,
        bounds=(0, np.inf),
    )
    result = InexactNewton().solve(problem, np.ones(9))
    assert (result.success, result.x[:6].max() < 1e-15) == (True, True)
    assert result.x == pytest.approx(right, abs=1e-8)
    assert result.bound_multipliers == pytest.approx(np.repeat([-1, 0, 0], 3), abs=1e-7)
    assert (result.fun, min(seen) > 0) == (result.history[-1].fun, True)


@pytest.mark.parametrize("n", [2, 300])
def test_rows_whose_multipliers_are_zero(n):
    sums = sparse.kron(sparse.eye_array(n), [[1.0, 1.0]], format="csr")
    problem = Problem(
        objective=lambda x: np.sum((x - 1) ** 2),
        gradient=lambda x: 2 * (x - 1),
        constraints=lambda x: sums @ x,
        jacobian=lambda x: sums,
        hessian=lambda x, _: 2 * sparse.eye_array(2 * n),
        constraint_bounds=(-np.inf, np.resize([2, 1], n)),
    )
    result = InexactNewton().solve(problem, np.zeros(2 * n))
    assert result.x == pytest.approx(np.resize([1, 1, 0.5, 0.5], 2 * n), abs=1e-8)


def test_a_solution_just_inside_its_bound_stays_there():
    problem = Problem(
        objective=lambda x: (x[0] - 1e-4) ** 2 + (x[1] - 1) ** 2,
        gradient=lambda x: 2 * (x - [1e-4, 1]),
        bounds=(0, np.inf),
    )
    result = InexactNewton().solve(problem, [1, 2])
    assert (result.success, result.x[0] > 5e-5) == (True, True)


def test_a_solution_is_finished_after_its_units_have_changed():
    """x₀ grows from 1 to 1000, which the solver takes for its unit only at the end."""
    problem = Problem(
        objective=lambda x: (x[0] / 1e3 - 1) ** 2 + x[1] ** 2 + x[1] + (x[2] - 1) ** 2,
        gradient=lambda x: np.array([2e-3 * (x[0] / 1e3 - 1), 2 * x[1] + 1, 2 * (x[2] - 1)]),
        hessian=lambda x, v: np.diag([2e-6, 2, 2]),
        bounds=([-np.inf, 0, -np.inf], np.inf),
    )
    result = InexactNewton().solve(problem, [1.0, 1, 2])
    assert result.success and result.x == pytest.approx([1e3, 0, 1], abs=1e-20, rel=1e-8)
