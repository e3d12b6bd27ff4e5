"""Problems that invite a wrong verdict: solved, infeasible or unbounded."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize, rosen, rosen_der

from inexact_sqp import (
    InexactNewton,
    PiecewiseLineSearch,
    Problem,
    ReducedSecant,
    Status,
    VariableMetric,
)
from inexact_sqp.evaluation import Evaluator, Point, Structure
from inexact_sqp.globalization import Estimate
from inexact_sqp.running.stopping import RelativeTest
from tests.problems import altered, quadratic

REDUCED = [ReducedSecant, PiecewiseLineSearch]
solve = InexactNewton(max_iterations=300).solve


def linear(g, **parts):
    g = np.array(g, dtype=float)
    return Problem(objective=lambda x: g @ x, gradient=lambda x: g, **parts)


def spheres(g, centres, radii_squared):
    centres = np.array(centres, dtype=float)
    return linear(
        g,
        constraints=lambda x: ((x - centres) ** 2).sum(axis=1) - radii_squared,
        jacobian=lambda x: 2 * (x - centres),
        hessian=lambda x, y: 2 * y.sum() * np.eye(x.size),
    )


def test_disjoint_circles_whose_curvatures_cancel_are_infeasible():
    result = solve(spheres([1, 0], [[0, 0], [3, 0]], 1), [1, 1])
    assert result.status is Status.INFEASIBLE
    assert result.x == pytest.approx([1.5, 0], abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_an_empty_sphere_is_infeasible(seed):
    g, centre, x0 = np.random.default_rng(seed).normal(size=(3, 3))
    result = solve(spheres(g, [centre], -1), x0)
    assert result.status is Status.INFEASIBLE
    assert result.nit < 60


def test_a_violation_that_is_flat_and_concave_is_followed_down():
    problem = Problem(
        objective=lambda x: x[1] ** 2,
        gradient=lambda x: [0, 2 * x[1]],
        constraints=lambda x: np.arctan(x[0]),
        jacobian=lambda x: [1 / (1 + x[0] ** 2), 0],
        hessian=lambda x, y: np.diag([-2 * y[0] * x[0] / (1 + x[0] ** 2) ** 2, 2]),
    )
    result = solve(problem, [1e4, 1])
    assert result.success
    assert result.x == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("approximation", ["differences", "limited-memory"])
def test_a_large_variable_does_not_excuse_a_contradiction_among_the_others(approximation):
    a, b = np.array([[0, 0, 1.0], [1, 1, 0], [1, 1, 0]]), np.array([1e9, 1, 1.01])
    problem = altered(quadratic(np.diag([2.0, 2, 0]), np.zeros(3), a, b), hessian=None)
    result = InexactNewton(hessian_approximation=approximation).solve(problem, [1, 0, 0])
    assert result.status in (Status.INFEASIBLE, Status.STALLED)


@pytest.mark.parametrize("driver", [InexactNewton, VariableMetric, *REDUCED])
@pytest.mark.parametrize(
    ("c", "a"),
    [
        (lambda x: x[0] ** 2 + 1, lambda x: [2 * x[0], 0, 0]),
        (lambda x: [x[0] - 1, x[0] - 2], lambda x: [[1, 0, 0]] * 2),
    ],
)
def test_a_ray_of_infeasible_points_is_not_unbounded(driver, c, a):
    problem = linear([0, 0, -1], constraints=c, jacobian=a)
    result = driver(max_iterations=60).solve(problem, [1, 0, 0])
    assert result.status not in (Status.UNBOUNDED, Status.CONVERGED)


@pytest.mark.parametrize("as_row", [False, True])
def test_a_distant_bound_is_reached(as_row):
    row = {"constraints": lambda x: x, "jacobian": lambda x: [1], "constraint_bounds": (None, 1e15)}
    result = solve(linear([-1], **(row if as_row else {"bounds": (0, 1e15)})), [0])
    assert result.success
    assert result.x == pytest.approx([1e15])


@pytest.mark.parametrize("driver", [InexactNewton, *REDUCED])
def test_an_exponential_fall_is_unbounded(driver):
    def fall(x):
        return -np.exp(np.minimum(x, 700))

    assert driver().solve(Problem(objective=fall, gradient=fall), [0]).status is Status.UNBOUNDED


@pytest.mark.parametrize("driver", REDUCED)
def test_curvature_from_far_away_does_not_pass_a_slope_for_rounding(driver):
    problem = Problem(objective=lambda x: np.exp(x) - x, gradient=lambda x: np.exp(x) - 1)
    with np.errstate(over="ignore"):
        result = driver(max_iterations=50).solve(problem, [200])
    assert result.success == (abs(result.x[0]) < 1e-6)


@pytest.mark.parametrize("driver", REDUCED)
def test_small_variables_do_not_hide_one_that_starts_at_zero(driver):
    problem = Problem(
        objective=lambda x: rosen(1e6 * x[:2]) + (x[2] - 1) ** 2 + 1,
        gradient=lambda x: [*(1e6 * rosen_der(1e6 * x[:2])), 2 * (x[2] - 1)],
    )
    assert driver().solve(problem, [-1.2e-6, 1e-6, 0]).x[2] == pytest.approx(1, abs=1e-3)


def test_differences_that_a_large_value_rounds_away_are_no_zero_gradient():
    result = minimize(lambda x: 1e12 + x[0], [1.0], method=InexactNewton(max_iterations=0))
    assert not result.success
    assert result.jac == pytest.approx([1], rel=0.5)


@pytest.mark.parametrize("offset", [1e4, 1e6])
def test_differences_do_not_step_over_the_features_of_an_offset_variable(offset):
    result = minimize(lambda x: rosen(x - offset), offset + np.r_[-1.2, 1], method=InexactNewton())
    assert result.success
    assert result.x - offset == pytest.approx([1, 1], abs=1e-3)


def test_a_large_linear_program_whose_steps_are_inexact_is_unbounded():
    a = sparse.diags_array([3.0, 1, -1], offsets=[0, 7, 500], shape=(500, 1000))
    problem = linear(np.ones(1000), constraints=lambda x: a @ x - 1, jacobian=lambda x: a)
    assert solve(problem, np.zeros(1000)).status is Status.UNBOUNDED


@pytest.mark.parametrize("seed", range(3))
def test_a_valley_without_end_is_called_unbounded_in_good_time(seed):
    *root, g = np.random.default_rng(seed).normal(size=(4, 4))
    w = np.transpose(root) @ root
    result = solve(
        Problem(objective=lambda x: x @ w @ x / 2 + g @ x, gradient=lambda x: w @ x + g), g
    )
    assert result.status is Status.UNBOUNDED or "unbounded" in result.message


def test_an_entropy_without_derivatives_whose_solution_is_near_its_bounds():
    faces = np.arange(1, 7)
    moments = {"type": "eq", "fun": lambda p: [p.sum() - 1, p @ faces - 5.9]}
    result = minimize(
        lambda p: p @ np.log(p),
        np.full(6, 1 / 6),
        method=InexactNewton(max_iterations=50),
        constraints=moments,
        bounds=[(0, 1)] * 6,
    )
    assert result.success
    assert np.diff(np.log(result.x), 2) == pytest.approx(np.zeros(4), abs=0.02)  # Gibbs


def test_a_stiff_row_does_not_hide_a_contradiction_that_was_found():
    a, b = np.array([[0, 0, 1e6], [1e-3, 1e-3, 0], [1e-3, 1e-3, 0]]), np.array([1e6, 1e-3, 2e-3])
    problem = altered(quadratic(2 * np.eye(3), np.zeros(3), a, b), hessian=None)
    result = InexactNewton(hessian_approximation="limited-memory").solve(problem, np.zeros(3))
    assert result.status is Status.INFEASIBLE


def test_a_relaxed_step_does_not_vouch_for_the_constraints_of_an_offset_variable():
    problem = quadratic(np.zeros((1, 1)), np.zeros(1), np.ones((1, 1)), np.array([1e7]))
    evaluator = Evaluator(Structure(problem), 1)
    start, far, near = (
        Point(evaluator, evaluator.values(np.array([x])), np.ones(1))
        for x in (0.0, 1e7 + 0.05, 1e7 + 1e-5)
    )
    test, no_step = RelativeTest(1e-8, start), Estimate(np.zeros(1), 0.0)
    assert test(far).is_feasible
    assert not test.is_settled(far, no_step)
    assert test.is_settled(near, no_step)


def test_a_constant_in_f_does_not_make_a_slow_fall_look_settled():
    problem = Problem(
        objective=lambda x: 1e6 - np.log(x[0]) + x[1] ** 2,
        gradient=lambda x: [-1 / x[0], 2 * x[1]],
        hessian=lambda x, y: np.diag([x[0] ** -2, 2]),
    )
    assert not solve(problem, [1, 3]).success


def test_a_weak_row_that_has_no_slope_is_not_taken_as_met():
    rows = {"type": "eq", "fun": lambda x: [1e4 * (x[2] - 1), 1e-4 * (x[0] ** 2 + 1)]}
    assert not minimize(
        lambda x: x @ x, [1, 0, 0], method=InexactNewton(), constraints=rows
    ).success


def test_a_pole_at_a_bound_is_no_minimum():
    problem = Problem(
        objective=lambda x: np.log(x[0]),
        gradient=lambda x: 1 / x,
        hessian=lambda x, y: -(x**-2),
        bounds=(0, np.inf),
    )
    assert not solve(problem, [1]).success


@pytest.mark.parametrize("driver", [InexactNewton, VariableMetric])
@pytest.mark.parametrize(("f_unit", "c_unit"), [(1e-200, 1e150), (1e200, 1e-150)])
def test_units_whose_ratio_is_no_float_stall_with_a_remedy(driver, f_unit, c_unit):
    problem = Problem(
        objective=lambda x: f_unit * (x @ x),
        gradient=lambda x: 2 * f_unit * x,
        constraints=lambda x: [c_unit * (x.sum() - 1)],
        jacobian=lambda x: np.full((1, 2), c_unit),
        hessian=lambda x, multipliers: 2 * f_unit * np.eye(2),
    )
    result = driver().solve(problem, [3.0, 1.0])
    assert result.status is Status.STALLED
    assert "Rescale" in result.message
