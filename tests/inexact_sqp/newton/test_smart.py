"""The tests of section 4 on cases small enough to work out on paper.

Throughout A = [1 0], so that d = (v, u) in normal and tangential parts, ν = v² and Υ = u².
With τ = 0.2 and ε = 0.5, σ = 0.1.
"""

from dataclasses import replace

import numpy as np
import pytest

from inexact_sqp.newton.smart import SmartTests
from inexact_sqp.primal_dual import Trial


def case(w, g, c, d, delta, **changes):
    """The tests and the trial for W = diag(w) and λ = 0."""
    w, g, d = np.array(w, float), np.array(g, float), np.array(d, float)
    rho, r = w * d + [delta, 0] + g, d[0] + c
    trial = Trial(g @ d, d @ (w * d), d @ d, d @ d, abs(d[0]), np.linalg.norm(rho), abs(r))
    constants = {"theta": 0.01, "kappa": 0.1, "epsilon": 0.5, "beta": 2, "psi": 1, "tau": 0.2}
    point = {"optimality": np.linalg.norm(g), "infeasibility": abs(c), "weight": 1.0}
    tests = SmartTests(jacobian_bound=lambda: 1.0, penalty=1.0, **point, **constants)
    return replace(tests, **changes), trial


def test_component_bounds():
    tests, trial = case([1, 1], [0, 0], 0, [3, 4], 0)
    assert tests.component_bounds(trial) == pytest.approx((16, 9))
    # A loose bound on ‖A‖ errs on the safe side: ν = 9/4 and Υ = 25 − 9/4.
    assert replace(tests, jacobian_bound=lambda: 2.0).component_bounds(trial) == (22.75, 2.25)
    # One that is too small cannot make Υ negative.
    assert replace(tests, jacobian_bound=lambda: 0.1).component_bounds(trial) == (0, 25)


def test_model_reduction_condition_at_its_edge():
    # Δm = −2 + π, against ½ + 0.1 π: equal at π = 25/9.
    tests, trial = case([1, 1], [-2, 0], 1, [-1, 0], 3)
    assert tests.model_reduction(trial, 3) == 1
    assert replace(tests, penalty=2.78).reduces_model(trial)
    assert not replace(tests, penalty=2.77).reduces_model(trial)


def test_model_reduction_charges_for_a_growing_residual():
    # ‖r‖ = 4 and ‖c‖ = 1: Δm = g₂ − 3, against 5 + 0.1 · 3.
    for pull, holds in (8.31, True), (8.29, False):
        tests, trial = case([1, 1], [0, pull], 1, [3, -1], 0)
        assert tests.reduces_model(trial) == holds


def test_model_reduction_without_curvature_asks_for_theta_upsilon():
    # Δm = 10 g₂ against θ Υ = 1.
    for pull, holds in (0.101, True), (0.099, False):
        tests, trial = case([1, -1], [0, pull], 0, [0, -10], 0)
        assert tests.reduces_model(trial) == holds


def test_one_bounds_the_residual():
    # ‖(∇L, c)‖ = 5, so (4.2) allows 0.5; ρ = (δ − 3, 0).
    assert SmartTests.passed_by(*case([1, 1], [0, 4], 3, [-3, -4], 3.49)) == "I"
    assert not SmartTests.test_one(*case([1, 1], [0, 4], 3, [-3, -4], 3.51))


def test_two_accepts_what_needs_a_larger_penalty():
    tests, trial = case([1, 1], [-2, 0], 1, [-1, 0], 3)
    assert tests.passed_by(trial) == "II"
    assert tests.trial_penalty(trial) == pytest.approx(2.5 / 0.8)  # (4.5)
    assert replace(tests, penalty=tests.trial_penalty(trial)).reduces_model(trial)


@pytest.mark.parametrize(
    ("w", "c", "d", "delta", "holds"),
    [
        ([1, 1], 1, [-0.51, 0], 0.51, True),
        ([1, 1], 1, [-0.49, 0], 0.49, False),  # (4.3a): ‖r‖ = 0.51
        ([1, 1], 1, [-1, 0], 2.99, True),
        ([1, 1], 1, [-1, 0], 3.01, False),  # (4.3b): ‖ρ‖ = 2.01
        ([-1, -1], 1, [-1, 0.99], -1, True),  # (4.4): no curvature, but mostly normal
        ([-1, -1], 1, [-1, 1.01], -1, False),
        ([0, 0.021], 1, [-1, 5], 0, True),  # (4.4): mostly tangential, but ½ dᵀWd ≥ θΥ
        ([0, 0.019], 1, [-1, 5], 0, False),
        ([1, 1], 0, [0, 0], 0, False),  # it needs c ≠ 0
    ],
)
def test_two_conditions(w, c, d, delta, holds):
    assert SmartTests.test_two(*case(w, [0, 0], c, d, delta)) == holds


@pytest.mark.parametrize(
    ("w", "g", "c", "d", "modify"),
    [
        ([1, -1], [0, 2], 0, [0, 2], True),  # Newton's step to the maximum
        ([1, -1], [0, 2], 0, [0, -2], False),  # (4.7a) fails: downhill
        ([1, 1], [0, 2], 0, [0, 2], False),  # (4.7b) fails: uphill, but convex
        ([-1, -1], [-9, 1], 2, [-2, 1], False),  # (4.7c) fails: mostly normal
    ],
)
def test_modification_rule(w, g, c, d, modify):
    assert SmartTests.needs_modification(*case(w, g, c, d, 0)) == modify


def test_an_exact_step_is_modified_exactly_when_no_test_holds():
    rng, outcomes = np.random.default_rng(0), set()
    for w1, w2, g1, g2, c in rng.normal(size=(300, 5)):
        tests, trial = case([w1, w2], [g1, g2], c, [-c, -g2 / w2], w1 * c - g1)
        assert tests.needs_modification(trial) == (tests.passed_by(trial) is None)
        outcomes.add(tests.passed_by(trial))
    assert outcomes == {"I", "II", None}


def test_section_7_allows_a_large_kappa_with_a_bound_on_rho():
    # ‖ρ‖ ≤ max(0.5 · 4, 2 · 3) = 6, which is more than the right-hand side's 5.
    options = {"kappa": 10, "dual_forcing": (0.5, 2)}
    assert SmartTests.test_one(*case([1, 1], [0, 4], 3, [-3, -4], 8.9, **options))
    assert not SmartTests.test_one(*case([1, 1], [0, 4], 3, [-3, -4], 9.1, **options))


def test_section_7_drops_the_curvature_terms_when_convexity_is_known():
    tests, trial = case([-9, 0.1], [0, 0.2], 1, [-1, -2], -9, penalty=1e-3, theta=1.0)
    assert tests.needs_modification(trial)
    convex = replace(tests, is_convex=True)
    assert convex.passed_by(trial) == "I"
    assert not convex.needs_modification(trial)


def test_the_weight_carries_the_units_of_c():
    tests, trial = case([1, 1], [0, 0], 1, [-1, 0], 3.01)
    assert not tests.test_two(trial)
    assert replace(tests, weight=1.01).test_two(trial)


def test_psi_weighs_the_normal_part_against_the_tangential():
    tests, trial = case([-1, -1], [0, 0], 1, [-1, 2], -1)  # Υ = 4 ν
    assert replace(tests, psi=4.1).test_two(trial)
    assert not replace(tests, psi=3.9).test_two(trial)


def test_the_forcing_term_tightens_both_tests_unless_the_step_is_shifted_and_far():
    # ‖(∇L, c)‖ = 5 and ‖(ρ, r)‖ = 0.05, where π is too small for Test I.
    tests, trial = case([1, 1], [-4, 0], 3, [-2.97, 0], 6.97 + 0.04)
    assert tests.tightened(0.0101, is_shifted=False).passed_by(trial) == "II"
    for is_shifted in False, True:
        assert tests.tightened(0.0099, is_shifted).passed_by(trial) is None
    tests, trial = case([1, 1], [-4, 0], 3, [-2, 0], 6.49)  # ‖ρ‖ = 0.49 and ‖r‖ = 1
    assert tests.tightened(0.1, is_shifted=False).passed_by(trial) is None
    assert tests.tightened(0.1, is_shifted=True).passed_by(trial) == "II"


def test_beta_follows_the_forcing_term_far_from_the_solution_too():
    tests, trial = case([1, 1], [-4, 0], 3, [-2, 0], 6.51)  # ‖ρ‖ = 0.51, and ηR = 0.5
    assert tests.passed_by(trial) == "II"
    assert tests.tightened(0.1, is_shifted=True).passed_by(trial) is None


def test_no_test_passes_a_residual_that_the_verdict_skips():
    rng, passed = np.random.default_rng(0), set()
    for g1, g2, c, *errors in rng.normal(size=(2000, 6)):
        d1, d2, delta = [-c, -g2, c - g1] + rng.choice([0.01, 0.1, 1]) * np.array(errors)
        tests, trial = case([1, 1], [g1, g2], c, [d1, d2], delta)
        tests = tests.tightened(rng.choice([0.01, 0.1, np.inf]), rng.random() < 0.5)
        assert tests.verdict(tests.residual(trial), lambda: trial) == tests.passed_by(trial)  # noqa: B023
        passed.add(tests.passed_by(trial))
    assert passed == {"I", "II", None}
