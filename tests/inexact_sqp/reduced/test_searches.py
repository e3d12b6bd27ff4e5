"""What the searches claim, checked from the iterates with formulas that share no code with them."""

import numpy as np
import pytest

from benchmarks.papers.problems import on_sphere, secular_solution, tangent_basis
from inexact_sqp import PiecewiseLineSearch, ReducedSecant
from inexact_sqp.algebra import VectorSpace
from inexact_sqp.reduced.matrices import Dense, LimitedMemory
from inexact_sqp.reduced.secant import LongitudinalSearch

PIECEWISE = [
    PiecewiseLineSearch.paper(),
    *(PiecewiseLineSearch.paper(resetting=False, strictness=rho) for rho in (0, 0.5, 1)),
    PiecewiseLineSearch.paper(update_criterion=None, extrapolation=False, first_step=None),
    PiecewiseLineSearch(),
]
SECANT = [ReducedSecant.paper(), ReducedSecant.paper(norm="l1", curvature=0.3), ReducedSecant()]
CASES = [("I", 5, "5.1"), ("I", 20, "5.3"), ("II", 10, "5.1")]


@pytest.fixture
def pairs(monkeypatch):
    """Every (γ, δ) that reaches a matrix."""
    seen, update = [], Dense.update
    monkeypatch.setattr(Dense, "update", lambda h, *pair: (seen.append(pair), update(h, *pair)))
    return seen


def reduced_gradient(problem, x, basis):
    return tangent_basis(x, basis).rmatvec(problem.gradient(x))


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("driver", PIECEWISE, ids=range(len(PIECEWISE)))
def test_the_piecewise_search_meets_the_conditions_that_it_claims(driver, case, pairs):
    (problem, x), steps = on_sphere(*case), []
    assert driver.solve(problem, x, callback=steps.append).success
    assert len(pairs) == sum(step.update == "bfgs" for step in steps) > 3
    assert all(gamma @ delta > 0 for gamma, delta in pairs)
    for step in steps:
        old, new = (reduced_gradient(problem, point, case[2]) for point in (x, step.x))
        forced = 0.0
        if step.update == "bfgs":
            gamma, delta = pairs.pop(0)
            base = new - gamma
            assert new @ delta >= driver.curvature * base @ delta  # (3.32) or (3.35)
            forced = driver.sufficient_decrease * driver.curvature * base @ delta
            if step.test == "Wolfe":
                assert base == pytest.approx(old, abs=1e-10)
            else:
                assert (step.test, driver.resetting) == ("reset", True)
                assert base @ delta <= old @ delta
        if driver.penalty == "published":  # (3.31)
            before, after = (
                problem.objective(point) + step.penalty * abs(problem.constraints(point)[0])
                for point in (x, step.x)
            )
            assert after <= before + forced + 1e-12 * abs(before)
        x = step.x


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.parametrize("driver", SECANT, ids=range(len(SECANT)))
def test_the_longitudinal_search_meets_both_conditions(driver, case, pairs, monkeypatch):
    (problem, x0), steps, starts = on_sphere(*case), [], []
    search = LongitudinalSearch._longitudinal

    def spy(algorithm, y, rule, distance):
        starts.append((y.x, rule.merit.multipliers[0]))
        return search(algorithm, y, rule, distance)

    monkeypatch.setattr(LongitudinalSearch, "_longitudinal", spy)
    assert driver.solve(problem, x0, callback=steps.append).success
    for step, (y, mu) in zip(steps, starts, strict=True):
        if step.test != "Wolfe":  # the other outcome of Theorem 2.1: the boundary of the domain
            assert step.x[0] < 1e-10
            continue
        gamma, delta = pairs.pop(0)
        old, new = (reduced_gradient(problem, point, case[2]) for point in (y, step.x))
        assert gamma == pytest.approx(new - old, abs=1e-9)
        assert gamma @ delta > 0
        assert new @ delta >= driver.curvature * old @ delta  # (2.10)
        before, after = (
            problem.objective(point) + mu * c + step.penalty * abs(c)
            for point in (y, step.x)
            for c in problem.constraints(point)
        )
        assert after <= before + driver.sufficient_decrease * old @ delta + 1e-12 * abs(before)


@pytest.mark.parametrize("kind", [PiecewiseLineSearch, ReducedSecant])
@pytest.mark.parametrize("n", [3, 5, 10])
def test_the_published_algorithms_end_with_unit_steps(kind, n):
    problem, _ = on_sphere("I", n, "5.3")
    start = secular_solution(n) + 0.05 * np.cos(np.arange(n))
    result = kind.paper(tol=1e-9, initial_penalty=0.1).solve(problem, start)
    assert result.x == pytest.approx(secular_solution(n), abs=1e-8)
    assert [step.step_length for step in result.history[-4:]] == [1] * 4


@pytest.mark.parametrize("kind", [PiecewiseLineSearch, ReducedSecant])
def test_measured_steps_become_unit_steps(kind):
    result = kind(tol=1e-12).solve(*on_sphere("I", 3, "5.3"))
    assert result.success
    assert [step.step_length for step in result.history[-2:]] == [1, 1]


def test_the_penalty_of_algorithm_3_7_is_a_power_of_ten_that_falls_with_the_error():
    result = ReducedSecant.paper(initial_penalty=300).solve(*on_sphere("II", 10, "5.1"))
    powers = np.log10([step.penalty for step in result.history[1:]])
    assert powers == pytest.approx(powers.round())
    assert powers[0] == 3 > powers[-1]


def test_the_penalty_of_rule_4_2_starts_at_twice_the_multiplier_and_at_least_doubles():
    problem, x0 = on_sphere("I", 50, "5.1")
    penalties = np.unique([s.penalty for s in PIECEWISE[0].solve(problem, x0).history[1:]])
    assert penalties[0] == pytest.approx(2 * abs(problem.gradient(x0) @ x0) / (x0 @ x0))
    assert penalties.size > 1
    assert (penalties[1:] >= 2 * penalties[:-1]).all()


def test_powells_correction_keeps_the_curvature_positive(pairs):
    driver = PiecewiseLineSearch.paper(search="armijo-powell", update_criterion=None)
    result = driver.solve(*on_sphere("I", 10, "5.1"))
    assert result.success
    assert any(step.update == "damped" for step in result.history)
    assert all(gamma @ delta > 0 for gamma, delta in pairs)


@pytest.mark.parametrize("memory", [None, 3, 20])
def test_the_matrices_are_the_inverse_bfgs_formula(memory):
    rng = np.random.default_rng(0)
    root, metric = rng.normal(size=(6, 6)), rng.uniform(1, 2, 6)
    deltas = rng.normal(size=(8, 6))
    gammas = deltas @ (root @ root.T + np.eye(6))
    parts = VectorSpace(6), 6, lambda g: g / metric, 1.0
    matrix, copy = (LimitedMemory(*parts, memory) if memory else Dense(*parts) for _ in "ab")
    for gamma, delta in zip(gammas, deltas, strict=True):
        matrix.update(gamma, delta)

    gamma, delta = (gammas[-1], deltas[-1]) if memory else (gammas[0], deltas[0])
    expected = np.diag(1 / metric) * (gamma @ delta) / (gamma @ (gamma / metric))
    for gamma, delta in list(zip(gammas, deltas, strict=True))[-(memory or 0) :]:
        left = np.eye(6) - np.outer(delta, gamma) / (gamma @ delta)
        expected = left @ expected @ left.T + np.outer(delta, delta) / (gamma @ delta)
    copy.restore(matrix.save())
    for found in matrix, copy:
        assert np.array([found @ column for column in np.eye(6)]) == pytest.approx(expected)


def test_strictness_matters_once_much_decrease_is_asked_for():
    """With ρ = 0 a later piece may spend what the earlier ones gained beyond (3.25)."""
    options = {"resetting": False, "sufficient_decrease": 0.4, "curvature": 0.45}
    lenient, strict = (
        PiecewiseLineSearch.paper(strictness=rho, **options).solve(*on_sphere("I", 20, "5.1"))
        for rho in (0, 1)
    )
    assert lenient.success
    assert lenient.x == pytest.approx(strict.x, abs=1e-5)
    assert lenient.counts.objective < strict.counts.objective
