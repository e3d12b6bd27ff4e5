"""Example (4.1) of Powell (1983), under both drivers that share the remedies."""

from functools import partial

import numpy as np
import pytest

from inexact_sqp import InexactNewton, Problem, VariableMetric
from inexact_sqp.evaluation import Evaluator, Point, Structure
from inexact_sqp.globalization import Corrections, Merit, Remedies, armijo_search
from tests.problems import PUBLISHED, altered, first_step, maratos, parabola

DRIVERS = [VariableMetric, VariableMetric.paper, InexactNewton, InexactNewton.paper]
OFF = {"second_order_correction": False, "watchdog": 0}
REMEDIES = [
    {"second_order_correction": True},
    {"second_order_correction": "coleman-conn"},
    {"watchdog": 3},
]


def errors(driver, problem=None, **options):
    """The distance from the solution after each iteration."""
    found = []
    driver(tol=1e-10, max_iterations=35, **options).solve(
        problem or maratos(),
        [0.8, 0.6],
        multipliers=[-9.5],  # which gives InexactNewton Powell's B = I
        callback=lambda iterate: found.append(np.abs(iterate.x - [1, 0]).max()),
    )
    return np.array(found)


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_example_crawls_without_a_remedy(driver):
    assert errors(driver, **OFF)[9] > 0.1


@pytest.mark.parametrize("remedy", REMEDIES, ids=str)
@pytest.mark.parametrize("driver", DRIVERS)
def test_each_remedy_reaches_six_decimals_in_ten_iterations(driver, remedy):
    assert errors(driver, **(OFF | remedy))[:10][-1] < 5e-7


@pytest.mark.parametrize("remedy", REMEDIES, ids=str)
def test_each_remedy_serves_an_active_inequality(remedy):
    equality = maratos()
    names = ("objective", "gradient", "constraints", "jacobian")
    outside = Problem(**{n: getattr(equality, n) for n in names}, constraint_bounds=(0, None))
    assert errors(VariableMetric.paper, outside, **OFF)[9] > 0.1
    assert errors(VariableMetric.paper, outside, **(OFF | remedy))[:10][-1] < 5e-7


@pytest.mark.parametrize("remedy", REMEDIES, ids=str)
@pytest.mark.parametrize("driver", [VariableMetric, InexactNewton])
def test_remedies_keep_global_convergence(driver, remedy):
    for make in PUBLISHED:
        problem, x0, solution = make()
        result = driver(**(OFF | remedy)).solve(problem, x0)
        assert result.success and np.allclose(result.x, solution, atol=1e-5)


@pytest.mark.parametrize("driver", [VariableMetric.paper, InexactNewton.paper])
def test_coleman_and_conn_step_along_the_constraint_and_then_back_to_it(driver):
    problem, x, points = maratos(), 1.01 * np.array([0.96, 0.28]), []
    tangent = np.array([-0.28, 0.96])
    ahead = x - tangent * (tangent @ problem.gradient(x))  # (4.12) with B = I
    expected = ahead - (ahead @ ahead - 1) * x / (2 * x @ x)  # (4.10)
    for correction in ("coleman-conn", True):
        driver(second_order_correction=correction, max_iterations=1).solve(
            problem, x, multipliers=[-9.5], callback=lambda iterate: points.append(iterate.x)
        )
    assert np.allclose(points[0], expected, rtol=1e-9, atol=0)
    assert not np.allclose(points[1], expected, rtol=1e-6, atol=0)


def test_the_watchdog_goes_back_to_the_best_point():
    points = []
    driver = partial(VariableMetric.paper, initial_hessian=0.55, watchdog=1, stopping="published")
    result = driver().solve(maratos(), [0.8, 0.6], callback=lambda it: points.append(it.x))
    back = [record.test for record in result.history[1:]].index("back")
    assert result.success and result.nit < 200
    assert any((points[back] == x).all() for x in [np.array([0.8, 0.6]), *points[:back]])


@pytest.mark.parametrize("driver", [VariableMetric, InexactNewton])
def test_bad_remedies_are_named(driver):
    for name, value in (("watchdog", -1), ("second_order_correction", "mayne")):
        with pytest.raises(ValueError, match=name):
            driver(**{name: value})


def test_the_barrier_method_refuses_what_it_lacks():
    with pytest.raises(ValueError, match="watchdog: "):
        InexactNewton(watchdog=2).solve(altered(maratos(), bounds=(0, 2)), [0.8, 0.6])


@pytest.mark.parametrize("driver", [VariableMetric.paper, InexactNewton.paper])
def test_the_watchdog_excuses_no_rise_of_the_lagrangian(driver):
    problem = altered(parabola(3), hessian=lambda x, y: np.eye(1))  # the unit step leads to −2
    assert first_step(driver(watchdog=3), problem, [1.0]).step_length < 1


@pytest.mark.parametrize(("fall", "is_made_up"), [(0.11, True), (0.09, False)])
def test_a_rise_is_made_up_for_by_the_decrease_that_was_due(fall, is_made_up):
    """(4.13), on a line with φ = f + 10 |c|. From 0 to 1, f falls and φ rises."""
    problem = Problem(
        objective=lambda x: [0, -1, -fall][round(x[0])],
        gradient=np.ones_like,
        constraints=lambda x: [x[0] == 1],
        jacobian=lambda x: [[1]],
    )
    evaluator, remedies = Evaluator(Structure(problem), 1), Remedies(False, 1, lambda: None)
    for x in 0.0, 1.0:
        point = Point(evaluator, evaluator.values(np.array([x])), np.zeros(1))
        way = np.ones(1), lambda: np.zeros(1), Corrections(None, None)
        merit = Merit(point.space, 10.0)
        assert remedies.search(merit, point, *way, required_decrease=0.1, shortest=1).length == 1
    assert (remedies.watch(lambda: "on") == "on") == is_made_up


def test_the_arc_takes_the_correction_to_second_order():
    seen = []
    problem = Problem(objective=lambda x: seen.append(x) or x[0] ** 2, gradient=np.zeros_like)
    evaluator = Evaluator(Structure(problem), 2)
    point = Point(evaluator, evaluator.values(np.array([1.0, 0])), np.zeros(0))
    rules = {"required_decrease": 0, "shortest": 0.1, "correct": lambda _: np.array([0, 1.0])}
    armijo_search(Merit(point.space, 0), point, np.array([-3.0, 0]), **rules)
    assert np.array(seen[1:]).tolist() == [[-2, 0], [-2, 1], [-0.5, 0.25]]
