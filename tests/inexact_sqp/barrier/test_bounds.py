"""Bounds and inequalities, against published optima, HiGHS and bounded least squares."""

import numpy as np
import pytest
from scipy.optimize import Bounds, linprog, lsq_linear, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from inexact_sqp import InexactNewton, Problem, Status
from tests.problems import solved

INF = np.inf


def nearest(target, rows=None, **limits):
    """The point nearest to `target`, under limits on x and on rows @ x."""
    if rows is not None:
        limits |= {"constraints": lambda x: rows @ x, "jacobian": lambda x: rows}
    return Problem(
        objective=lambda x: (x - target) @ (x - target),
        gradient=lambda x: 2 * (x - target),
        hessian=lambda x, y: 2 * np.eye(len(target)),
        **limits,
    )


def linear(cost, rows, **limits):
    return Problem(
        objective=lambda x: cost @ x,
        gradient=lambda x: cost,
        constraints=lambda x: rows @ x,
        jacobian=lambda x: aslinearoperator(np.array(rows, dtype=float)),
        hessian=lambda x, y: np.zeros((x.size, x.size)),
        **limits,
    )


def hs71(f=1.0, c=1.0, seen=None):
    """Hock and Schittkowski's (1981) problem 71. Every x that it is given goes into `seen`."""

    def noted(function):
        return lambda x, *rest: (seen is None or seen.append(x.copy()), function(x, *rest))[1]

    def hessian(x, y):
        a, b, e, d = x
        upper = f * np.array([[d, d, d, 2 * a + b + e], [0, 0, 0, a], [0, 0, 0, a], [0] * 4])
        upper += c * y[0] * np.triu(x.prod() / np.outer(x, x), 1) + c * y[1] * np.eye(4)
        return upper + upper.T

    def gradient(x):
        a, b, e, d = x
        return f * np.array([d * (2 * a + b + e), a * d, a * d + 1, a * (a + b + e)])

    return Problem(
        objective=noted(lambda x: f * (x[0] * x[3] * x[:3].sum() + x[2])),
        gradient=noted(gradient),
        constraints=noted(lambda x: c * np.array([x.prod(), x @ x])),
        jacobian=noted(lambda x: c * np.array([x.prod() / x, 2 * x])),
        hessian=noted(hessian),
        bounds=Bounds(1, 5),
        constraint_bounds=([25 * c, 40 * c], [INF, 40 * c]),
    )


@pytest.mark.parametrize(
    "driver", [InexactNewton(), InexactNewton.paper(tol=1e-8)], ids=["", "paper"]
)
def test_hs71_has_its_published_solution_and_stationary_multipliers(driver):
    problem = hs71()
    result = driver.solve(problem, [1, 5, 5, 1])
    x, y, z = result.x, result.multipliers, result.bound_multipliers
    assert result.success
    assert result.fun == pytest.approx(17.0140173, rel=1e-7)
    np.testing.assert_allclose(x, [1, 4.7429994, 3.8211503, 1.3794082], rtol=1e-6)
    assert y[0] < -0.5
    assert z[0] < -1
    stationarity = np.linalg.norm(problem.gradient(x) + problem.jacobian(x).T @ y + z)
    assert result.optimality == pytest.approx(stationarity, abs=1e-13)
    gap = -y[0] * max(x.prod() - 25, 0) + abs(z) @ np.where(z > 0, 5 - x, x - 1)
    assert result.complementarity == pytest.approx(gap, rel=1e-4)
    barriers = [record.barrier for record in result.history[1:]]
    assert barriers == sorted(barriers, reverse=True)


@pytest.mark.parametrize("x0", [[1, 5, 5, 1], [-9, 70, 5, 0], [5, 5, 5, 5]])
@pytest.mark.parametrize("has_hessian", [True, False])
def test_no_function_is_called_outside_the_bounds(x0, has_hessian):
    seen = []
    problem = hs71(seen=seen)
    problem.hessian = problem.hessian if has_hessian else None
    solved(problem, x0)
    assert 1 < seen[0].min() <= seen[0].max() < 5
    assert 1 <= np.min(seen) <= np.max(seen) <= 5


def test_a_start_that_is_clear_of_its_bounds_stays():
    seen, x0 = [], [1.001, 4.999, 3, 2]
    solved(hs71(seen=seen), x0)
    np.testing.assert_array_equal(seen[0], x0)


@pytest.mark.parametrize(("f", "c"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_units_change_neither_answer_nor_work(f, c):
    plain, result = solved(hs71(), [1, 5, 5, 1]), solved(hs71(f, c), [1, 5, 5, 1])
    np.testing.assert_allclose(result.x, plain.x, rtol=1e-6)
    assert abs(result.nit - plain.nit) <= 1


@pytest.mark.parametrize(
    ("a", "b", "x0", "expected"),
    [
        (-1, 0.5, [-2, 3, 1], [1, 0, 0.5]),
        (-1, 0.5, [-2, 1, 1], [1, 0, 0.5]),
        (-1, 2, [-4, 1, 1], [2, 3, 0]),
        (1, 1, [-3, 1, 1], [1, 2, 0]),
    ],
)
def test_the_example_of_waechter_and_biegler(a, b, x0, expected):
    problem = Problem(
        objective=lambda x: x[0],
        gradient=lambda x: [1, 0, 0],
        constraints=lambda x: [x[0] ** 2 - x[1] + a, x[0] - x[2] - b],
        jacobian=lambda x: [[2 * x[0], -1, 0], [1, 0, -1]],
        hessian=lambda x, y: np.diag([2 * y[0], 0, 0]),
        bounds=([-INF, 0, 0], INF),
    )
    np.testing.assert_allclose(solved(problem, x0).x, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_linear_programs_agree_with_highs_in_x_and_in_the_multipliers(seed):
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(10, 24)), rng.random(24)
    cost = rows[:5].T @ rng.normal(size=5) + rng.random(24)
    upper = np.where(np.arange(24) % 3, INF, 2 * inside)
    b = rows @ inside
    lower_rows = np.where(np.arange(10) < 5, b, -INF)
    problem = linear(cost, rows, bounds=(0, upper), constraint_bounds=(lower_rows, b))
    result = solved(problem, np.zeros(24))
    peer = linprog(cost, rows[5:], b[5:], rows[:5], b[:5], [(0, side) for side in upper])
    np.testing.assert_allclose(result.x, peer.x, atol=1e-5)
    expected = -np.concatenate([peer.eqlin.marginals, peer.ineqlin.marginals])
    np.testing.assert_allclose(result.multipliers, expected, atol=1e-5)
    expected = -peer.lower.marginals - peer.upper.marginals
    np.testing.assert_allclose(result.bound_multipliers, expected, atol=1e-5)
    assert result.nit <= 25


@pytest.mark.parametrize(("seed", "n"), [(0, 12), (1, 12), (2, 300)])
def test_every_kind_of_bound_at_once(seed, n):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2 * n, n)), np.sqrt(n) * rng.normal(size=2 * n)
    kinds = [(-INF, INF), (0, INF), (-INF, 0.1), (-0.2, 0.3), (-1e20, 1e20), (0.5, 0.5)]
    lower, upper = np.array(kinds * (n // 6)).T
    problem = Problem(
        objective=lambda x: np.sum((a @ x - b) ** 2) / 2,
        gradient=lambda x: a.T @ (a @ x - b),
        hessian=lambda x, y: aslinearoperator(a.T) @ aslinearoperator(a),
        bounds=(lower, upper),
    )
    result, free = solved(problem, np.zeros(n), tol=1e-10), lower < upper
    rest = b - a[:, ~free] @ lower[~free]
    peer = lsq_linear(a[:, free], rest, (lower[free], upper[free]), "bvls")
    np.testing.assert_allclose(result.x[free], peer.x, atol=1e-5)
    assert (result.x[~free] == 0.5).all()
    np.testing.assert_allclose(result.bound_multipliers, -problem.gradient(result.x), atol=1e-6)


SUM, TWICE = np.ones((1, 2)), np.ones((2, 2))
CORNERS = {
    "all fixed": (nearest([1, 2], bounds=([3, 4], [3, 4])), [3, 4]),
    "inactive": (nearest([1, 2], bounds=(-9, 9)), [1, 2]),
    "active with no multiplier": (nearest([0, 2], bounds=(0, INF)), [0, 2]),
    "narrow": (nearest([1, 2], bounds=(3, 3 + 1e-12)), [3, 3]),
    "narrow at zero": (nearest([1, 2], bounds=(0, 1e-30)), [0, 0]),
    "widest": (nearest([1, 2], bounds=(-1e308, 1e308)), [1, 2]),
    "far away": (nearest([-1, 1e7], bounds=(0, INF)), [0, 1e7]),
    "free row": (nearest([1, 2], SUM, constraint_bounds=(-INF, INF)), [1, 2]),
    "range": (nearest([1, 2], SUM, constraint_bounds=(4, 6)), [1.5, 2.5]),
    "no interior": (nearest([1, 2], TWICE, constraint_bounds=([5, -INF], [INF, 5])), [2, 3]),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corner_cases(name):
    problem, expected = CORNERS[name]
    np.testing.assert_allclose(solved(problem, [0, 0]).x, expected, rtol=1e-7, atol=2e-4)


@pytest.mark.parametrize("weight", [1e4, 1e6, 1e8])
@pytest.mark.parametrize("lower", [0, 1])
@pytest.mark.parametrize("power", [1, 2])
def test_a_large_multiplier_does_not_leave_a_free_entry_displaced(weight, lower, power):
    problem = Problem(
        objective=lambda x: weight * (x[0] + 1) ** power + (x[1] - 0.3) ** 2,
        gradient=lambda x: [weight * power * (x[0] + 1) ** (power - 1), 2 * (x[1] - 0.3)],
        hessian=lambda x, y: np.diag([2 * weight * (power - 1), 2]),
        bounds=([lower, 0], [2, 1]),
    )
    np.testing.assert_allclose(solved(problem, [1.5, 0.9]).x, [lower, 0.3], atol=1e-6)


@pytest.mark.parametrize("far", [None, 1e20, 1e99, np.finfo(float).max])
def test_the_ways_to_leave_a_side_open(far):
    problem = Problem(
        objective=rosen,
        gradient=rosen_der,
        hessian=lambda x, y: rosen_hess(x),
        bounds=(far and -far, [0.5, far]),
    )
    np.testing.assert_allclose(solved(problem, [-1.2, 1]).x, [0.5, 0.25], atol=1e-6)


def test_a_list_of_pairs_is_not_mistaken_for_two_sides():
    with pytest.raises(TypeError, match=r"^bounds: .*a pair for each entry"):
        nearest([9, 9], bounds=[(0, 1), (2, 3)])


def test_a_feasibility_problem_ends_at_a_feasible_point():
    result = solved(linear(np.zeros(2), SUM, constraint_bounds=(5, INF)), [1, 1])
    assert 5 <= result.x.sum() < 100


def test_a_variable_that_nothing_depends_on_does_not_drift_off():
    result = solved(linear(np.array([1, 0]), np.zeros((0, 2)), bounds=(0, INF)), [1, 1])
    assert result.x[0] < 1e-8
    assert result.x[1] < 200


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (nearest([1, 2], SUM, bounds=(0, 1), constraint_bounds=(5, INF)), Status.INFEASIBLE),
        (nearest([1, 2], SUM, bounds=(0, 1), constraint_bounds=(5, 5)), Status.INFEASIBLE),
        (nearest([1, 2], SUM, bounds=(3, 3), constraint_bounds=(5, 5)), Status.INFEASIBLE),
        (nearest([1, 2], TWICE, constraint_bounds=([5, -INF], [INF, 3])), Status.INFEASIBLE),
        (linear(-np.ones(2), SUM, bounds=(0, INF), constraint_bounds=(1, INF)), Status.UNBOUNDED),
    ],
)
def test_problems_without_a_solution_say_so(problem, status):
    assert InexactNewton().solve(problem, [0, 0]).status is status


def test_a_result_is_a_warm_start():
    first = solved(hs71(), [1, 5, 5, 1])
    assert solved(hs71(), first).nit <= 2
    moved = hs71()
    moved.constraint_bounds[0][0] = 25.1
    warm, cold = solved(moved, first), solved(moved, [1, 5, 5, 1])
    np.testing.assert_allclose(warm.x, cold.x, rtol=1e-6)
    assert warm.nit < cold.nit


def test_a_warm_start_leaves_a_bound_that_no_longer_holds():
    first = solved(nearest([-1, 2], bounds=(0, INF)), [1, 1])
    np.testing.assert_allclose(
        solved(nearest([3, -1], bounds=(0, INF)), first).x, [3, 0], atol=1e-6
    )


@pytest.mark.parametrize("name", ["bounds", "constraint_bounds"])
def test_crossed_bounds_are_named_by_index(name):
    with pytest.raises(ValueError, match=rf"^{name}: .*\(3, 2\) at index 1"):
        nearest([0, 0], TWICE, **{name: ([0, 3], [1, 2])})
