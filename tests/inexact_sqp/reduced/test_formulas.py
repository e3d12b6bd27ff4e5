"""Gilbert's conditions at their edges, on first steps that can be worked out on paper."""

import numpy as np
import pytest

from benchmarks.papers.problems import on_sphere
from inexact_sqp import PiecewiseLineSearch, Problem, ReducedSecant
from inexact_sqp.reduced.criterion import UpdateCriterion
from inexact_sqp.reduced.extrapolation import cubically_extrapolated
from inexact_sqp.reduced.matrices import Dense
from tests.problems import first_step, parabola


def piecewise(**options):
    return PiecewiseLineSearch.paper(first_step=None, update_criterion=None, **options)


@pytest.mark.parametrize(("curvature", "is_whole"), [(1.59, True), (1.61, False)])
@pytest.mark.parametrize("driver", [ReducedSecant.paper, piecewise])
def test_the_decrease_of_2_9_and_3_21(driver, curvature, is_whole):
    """f falls by (1 − a/2) g², against 0.2 g²."""
    step = first_step(driver(sufficient_decrease=0.2), parabola(curvature), [1.0])
    assert (step.step_length == 1) == is_whole


@pytest.mark.parametrize(("curvature", "is_enough"), [(0.11, True), (0.09, False)])
@pytest.mark.parametrize("driver", [ReducedSecant.paper, piecewise])
def test_the_curvature_of_2_10_and_3_22(driver, curvature, is_enough):
    """The unit step leaves 1 − a of the slope, against 0.9."""
    step = first_step(driver(), parabola(curvature), [1.0])
    assert step.step_length == pytest.approx(1 if is_enough else 1 / curvature)


@pytest.mark.parametrize(("rate", "length"), [(0.14, 1), (0.16, 0.5)])
def test_the_decrease_of_the_transversal_step(rate, length):
    """Newton's step on arctan x = 0 from 1.2 removes 0.14 of it."""
    problem = Problem(
        objective=lambda x: 0.0,
        gradient=np.zeros_like,
        constraints=np.arctan,
        jacobian=lambda x: [1 / (1 + x * x)],
    )
    step = first_step(ReducedSecant.paper(sufficient_decrease=rate), problem, [1.2])
    assert step.x == pytest.approx(1.2 - length * np.arctan(1.2) * 2.44)


def test_delta_spans_all_pieces():
    """Two pieces then give the curvature of a parabola, and the next step its minimum."""
    result = piecewise(extrapolation=False).solve(parabola(0.06), [1.0])
    assert [step.step_length for step in result.history[1:]] == [2, 1]


def test_a_search_ends_where_the_penalty_is_too_small():
    """λ = −x₁ grows along the search, and passes σ − σ/100 in its third piece."""
    problem = Problem(
        objective=lambda x: -x[0] + x[0] * x[1],
        gradient=lambda x: [x[1] - 1, x[0]],
        constraints=lambda x: x[1:],
        jacobian=lambda x: [[0, 1]],
    )
    step = first_step(piecewise(extrapolation=False, initial_penalty=2.5), problem, [0.0, 0.0])
    assert (step.step_length, step.update) == (3, "skipped")


def test_powells_correction_leaves_a_fifth_of_the_models_curvature(monkeypatch):
    shares, steps, update = [], [], Dense.update

    def spy(matrix, gamma, delta):
        shares.append(gamma @ delta / (gamma @ (matrix @ gamma)))
        update(matrix, gamma, delta)

    monkeypatch.setattr(Dense, "update", spy)
    driver = PiecewiseLineSearch.paper(search="armijo-powell", update_criterion=None)
    driver.solve(*on_sphere("I", 20, "5.1"), callback=steps.append)
    is_damped = np.array([step.update == "damped" for step in steps[1:]])
    assert is_damped.any() and np.array(shares[1:])[is_damped] == pytest.approx(0.2)
    assert min(np.array(shares[1:])[~is_damped]) > 0.2


def test_criterion_5_2_takes_e_from_the_last_but_one_update():
    criterion = UpdateCriterion("published")
    assert not criterion.holds(transversal=6, tangent=2, moved=3)  # μ = 0.1
    for moved in 5, 50:
        assert criterion.holds(0, 1, moved)
        criterion.note_update()
    assert criterion.holds(0.49, 1, 1) and not criterion.holds(0.51, 1, 1)


def test_the_cubic_finds_the_minimum_of_a_cubic():
    """Its slope is s² − 100, seen at 0, 1 and 4."""
    assert cubically_extrapolated([-100, -99, -84], [1, 3]) == pytest.approx(6)
    assert cubically_extrapolated([-100, -90, -89.9], [1, 3]) is None  # it has no minimum
    assert cubically_extrapolated([-100, -101, -84], [1, 3]) is None  # the slopes disagree


def test_a_search_extrapolates_cubically_from_its_third_slope_on():
    """The quadratic's τ is capped at 100. The cubic then leads to the minimum, at 1000."""
    problem = Problem(
        objective=lambda x: x[0] ** 3 / 3e6 - x[0], gradient=lambda x: x * x / 1e6 - 1
    )
    assert first_step(piecewise(), problem, [0.0]).x == pytest.approx(1000)
