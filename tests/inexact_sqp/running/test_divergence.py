"""Iterates that go far: a slow fall, a distant minimum, and constraints that cannot be met."""

import numpy as np
import pytest

from inexact_sqp import Problem, Status
from tests.inputs import every_driver
from tests.problems import quadratic


@every_driver
@pytest.mark.parametrize("n", [1, 3])
def test_a_minimum_at_1e22_is_reached(driver, n):
    problem = Problem(objective=lambda x: x @ x / 2e22 - x.sum(), gradient=lambda x: x / 1e22 - 1)
    result = driver().solve(problem, np.zeros(n))
    assert result.success
    assert result.x == pytest.approx(np.full(n, 1e22), rel=1e-4)


@every_driver
def test_a_distant_minimum_on_a_line_is_not_unbounded(driver):
    problem = Problem(
        objective=lambda x: 1e14 * np.exp(x[0] / 1e15) - x[1],
        gradient=lambda x: [np.exp(x[0] / 1e15) / 10, -1],
        constraints=lambda x: x[0] - x[1] - 1,
        jacobian=lambda x: [1, -1],
    )
    with np.errstate(over="ignore"):
        assert driver(max_iterations=60).solve(problem, [0, 0]).status is not Status.UNBOUNDED


@every_driver
@pytest.mark.parametrize(
    ("power", "c", "a", "x0"),
    [
        (
            1,
            lambda x: (x[0] * x[2]) ** 2 + 1,
            lambda x: 2 * x[0] * x[2] * np.array([x[2], 0, x[0]]),
            [3, 1, 2],
        ),
        (
            2,
            lambda x: (x[0] - x[2]) ** 2 + 1,
            lambda x: 2 * (x[0] - x[2]) * np.array([1, 0, -1]),
            [1, 0, 0],
        ),
    ],
)
def test_a_violation_that_is_small_beside_x_is_not_feasibility(driver, power, c, a, x0):
    problem = Problem(
        objective=lambda x: -(x[2] ** power),
        gradient=lambda x: [0, 0, -power * x[2] ** (power - 1)],
        constraints=c,
        jacobian=a,
    )
    result = driver(max_iterations=60).solve(problem, x0)
    assert result.status not in (Status.UNBOUNDED, Status.CONVERGED)


@every_driver
@pytest.mark.parametrize("shape", ["line", "valley", "curve"])
def test_the_slow_fall_of_a_logarithm_is_no_success(driver, shape):
    pull, level = (np.array([1, -1, 0]), 5) if shape == "valley" else (np.array([0, 1, 0]), 0)
    rows = {
        "line": (lambda x: x[0] - x[2], lambda x: [1, 0, -1]),
        "valley": (lambda x: x[2] - 1, lambda x: [0, 0, 1]),
        "curve": (lambda x: x[2] - np.log(x[0]), lambda x: [-1 / x[0], 0, 1]),
    }
    problem = Problem(
        objective=lambda x: 1e6 - np.log(x[0]) + (pull @ x - level) ** 2,
        gradient=lambda x: 2 * (pull @ x - level) * pull - [1 / x[0], 0, 0],
        constraints=rows[shape][0],
        jacobian=rows[shape][1],
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        assert not driver(max_iterations=150).solve(problem, [1, 3, 1]).success


@every_driver
def test_a_linear_objective_is_unbounded_even_if_no_iterate_was_feasible(driver):
    rng = np.random.default_rng(0)
    for n, m in (2, 1), (4, 2), (5, 4):
        slope, rows = rng.normal(size=n), rng.normal(size=(m, n))
        problem = quadratic(np.zeros((n, n)), slope, rows, rng.normal(size=m))
        assert driver().solve(problem, rng.normal(size=n)).status is Status.UNBOUNDED
