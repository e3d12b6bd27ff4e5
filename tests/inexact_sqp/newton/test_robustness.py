"""Problems outside the paper's assumptions: no full rank, no feasible point, or no minimum."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import aslinearoperator

from inexact_sqp import InexactNewton, Problem, Status
from tests.problems import PUBLISHED, circle, quadratic, scaled, unconstrained

UNITS = [(1, 1), (1e-6, 1), (1e6, 1), (1, 1e-6), (1, 1e6)]
solve = InexactNewton(max_iterations=200).solve


def nearest_point(centre, constraints, jacobian, curvature):
    """The least ‖x − centre‖²/2; `curvature` is the Hessian of λᵀc."""
    centre = np.asarray(centre, dtype=float)
    return Problem(
        objective=lambda x: (x - centre) @ (x - centre) / 2,
        gradient=lambda x: x - centre,
        constraints=constraints,
        jacobian=jacobian,
        hessian=lambda x, y: np.eye(centre.size) + curvature(x, y),
    )


def deficient_program(seed, n, m, rank, indefinite):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n)) / np.sqrt(rank)
    root = rng.normal(size=(n, n))
    w = root @ root.T / n + 0.1 * np.eye(n) - indefinite * a.T @ a
    return w, rng.normal(size=n), a, a @ rng.normal(size=n)


def dense_solution(w, g, a, b):
    x, basis = np.linalg.lstsq(a, b, rcond=1e-10)[0], null_space(a, rcond=1e-10)
    return x - basis @ np.linalg.solve(basis.T @ w @ basis, basis.T @ (w @ x + g))


SHAPES = [(6, 4, 2), (5, 9, 3), (4, 9, 4), (30, 20, 11), (100, 110, 40)]


@pytest.mark.parametrize("indefinite", [False, True])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_rank_deficient_programs_agree_with_dense_algebra(seed, shape, indefinite):
    program = deficient_program(seed, *shape, indefinite)
    result = solve(quadratic(*program), np.zeros(shape[0]))
    assert result.success
    np.testing.assert_allclose(result.x, dense_solution(*program), atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_contradictory_rows_end_at_the_least_squares_residual(seed, shape):
    w, g, a, b = deficient_program(seed, *shape, False)
    b += np.random.default_rng(seed).normal(size=b.size)
    result = solve(quadratic(w, g, a, b), np.zeros(shape[0]))
    assert result.status is Status.INFEASIBLE
    least = np.linalg.norm(a @ np.linalg.lstsq(a, b, rcond=1e-10)[0] - b)
    assert result.infeasibility == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize(("offset", "status"), [(0, Status.CONVERGED), (1, Status.INFEASIBLE)])
def test_repeated_rows_under_minres(offset, status):
    n = 3000
    pairs = sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2)))
    a = aslinearoperator(sparse.vstack([pairs, pairs]))
    weights, b = np.linspace(1, 3, n), np.repeat([1.0, 1.0 + offset], n // 2)
    result = solve(quadratic(sparse.diags_array(weights), np.zeros(n), a, b), np.zeros(n))
    assert (result.status, result.method) == (status, "InexactNewton with MINRES")
    np.testing.assert_allclose(pairs @ result.x, 1 + offset / 2, atol=1e-6)


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("example", PUBLISHED)
def test_nonlinear_rows_given_three_times(example, units):
    problem, x0, solution = example()
    thrice = Problem(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=lambda x: np.tile(problem.constraints(x), 3),
        jacobian=lambda x: np.tile(problem.jacobian(x), (3, 1)),
        hessian=lambda x, y: problem.hessian(x, y.reshape(3, -1).sum(axis=0)),
    )
    result = solve(scaled(thrice, *units), x0)
    assert result.success
    np.testing.assert_allclose(result.x, solution, atol=1e-5)


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("centre", [(0, 0), (0.3, 0.4), (30, 40)])
def test_a_zero_jacobian_at_the_start_with_or_without_a_gradient(centre, units):
    problem = nearest_point(
        centre, lambda x: [x @ x - 1], lambda x: [2 * x], lambda x, y: 2 * y[0] * np.eye(2)
    )
    result = solve(scaled(problem, *units), [0, 0])
    assert result.success
    assert np.linalg.norm(result.x) == pytest.approx(1)
    if any(centre):
        assert result.x == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("units", UNITS, ids=str)
def test_an_inconsistent_linearization(units):
    """On the axis the two circles' normals are parallel, and their linearizations contradict."""
    problem = nearest_point(
        (0, 2),
        lambda x: [x @ x - 1, (x[0] - 1) ** 2 + x[1] ** 2 - 1],
        lambda x: [2 * x, [2 * x[0] - 2, 2 * x[1]]],
        lambda x, y: 2 * y.sum() * np.eye(2),
    )
    result = solve(scaled(problem, *units), [3, 0])
    assert result.success
    assert np.abs(result.x) == pytest.approx([0.5, np.sqrt(0.75)])


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("power", [2, 3])
def test_a_minimum_without_multipliers(power, units):
    problem = nearest_point(
        (-1, 1),
        lambda x: [x[0] ** power],
        lambda x: [[power * x[0] ** (power - 1), 0]],
        lambda x, y: np.diag([y[0] * power * (power - 1) * x[0] ** (power - 2), 0]),
    )
    result = solve(scaled(problem, *units), [1, 0])
    assert result.success
    assert result.x == pytest.approx([0, 1], abs=1e-8 ** (1 / power))


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("x0", [(3, 1), (0, 0), (-50, 70)])
def test_disjoint_circles_end_midway(x0, units):
    problem = nearest_point(
        (1, 2),
        lambda x: [x @ x - 1, (x[0] - 4) ** 2 + x[1] ** 2 - 1],
        lambda x: [2 * x, [2 * x[0] - 8, 2 * x[1]]],
        lambda x, y: 2 * y.sum() * np.eye(2),
    )
    result = solve(scaled(problem, *units), x0)
    assert result.status is Status.INFEASIBLE
    assert result.x == pytest.approx([2, 0], abs=1e-5)
    assert "another start" in result.message


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("x0", [(3, 1), (0, 0)])
def test_a_sphere_of_negative_radius(x0, units):
    problem = nearest_point(
        (1, 2), lambda x: [x @ x + 1], lambda x: [2 * x], lambda x, y: 2 * y[0] * np.eye(2)
    )
    result = solve(scaled(problem, *units), x0)
    assert result.status is Status.INFEASIBLE
    assert result.x == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize("weak", [1e-4, 1e-8, 1e-12])
def test_a_weak_row_is_neither_dropped_nor_called_infeasible(weak):
    a = np.array([[1, 1, 0], [1, 1, 0], [0, weak, weak]])
    result = solve(quadratic(np.eye(3), np.zeros(3), a, a @ [1, 1, 1]), np.zeros(3))
    assert result.status is not Status.INFEASIBLE
    assert result.success or weak < 1e-6
    if result.success:
        assert result.x == pytest.approx([2 / 3, 4 / 3, 2 / 3])


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("curvatures", [(0, 0, 0), (0, 0, 2), (-1, 0, 2)], ids=str)
def test_unbounded_along_a_line(curvatures, units):
    problem = quadratic(np.diag(curvatures), np.array([-1.0, 0, 0]), np.array([[1.0, -3, 1]]), 1.0)
    result = solve(scaled(problem, *units), [0.5, 2, 1])
    assert result.status is Status.UNBOUNDED
    assert "sign" in result.message


def test_unbounded_along_a_parabola():
    problem = Problem(
        objective=lambda x: -x[0],
        gradient=lambda x: [-1, 0],
        constraints=lambda x: [x[0] - x[1] ** 2],
        jacobian=lambda x: [[1, -2 * x[1]]],
        hessian=lambda x, y: np.diag([0, -2 * y[0]]),
    )
    assert InexactNewton().solve(problem, [1, 1]).status is Status.UNBOUNDED


def test_unbounded_without_curvature_or_constraints():
    problem = unconstrained(
        lambda x: x[1] ** 2 - x[0], lambda x: [-1, 2 * x[1]], lambda x: np.diag([0, 2])
    )
    assert solve(problem, [0, 1]).status is Status.UNBOUNDED


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("x0", [(-1, -1), (1, -1), (1e6, -3e6), (-1e10, 2e9)], ids=str)
def test_optimal_feasible_and_distant_starts(x0, units):
    result = solve(scaled(circle(), *units), x0)
    assert result.success
    assert result.x == pytest.approx([-1, -1], abs=1e-7)


def test_the_rounding_of_a_diverging_x_excuses_no_violation():
    """The infimum lies at infinity, where c is all rounding error."""
    problem = Problem(
        objective=lambda x: 1 / x[0],
        gradient=lambda x: [-(x[0] ** -2), 0],
        constraints=lambda x: [x[0] - x[1] - 0.3],
        jacobian=lambda x: [[1, -1]],
        hessian=lambda x, y: np.diag([2 * x[0] ** -3, 0]),
    )
    result = InexactNewton().solve(problem, [1, 0])
    assert not result.success or result.infeasibility < 1e-6


def test_a_trial_with_a_huge_violation_gets_no_correction():
    """The first step gives ‖c‖ = 1e304, which would overflow the correction's solve."""
    problem = Problem(
        objective=lambda x: 1e12 * ((x[0] - 700) ** 2 + 1e-9 * x[1] ** 2),
        gradient=lambda x: 2e12 * np.array([x[0] - 700, 1e-9 * x[1]]),
        constraints=lambda x: np.exp(x[:1]) - x[1],
        jacobian=lambda x: np.array([[np.exp(x[0]), -1]]),
        hessian=lambda x, v: np.diag([2e12 + v[0] * np.exp(x[0]), 2e3]),
    )
    result = InexactNewton().solve(problem, [0.0, 1.0])
    assert result.success
    assert 700 - result.x[0] == pytest.approx(1e-9 * np.exp(2 * result.x[0]), rel=1e-5)
