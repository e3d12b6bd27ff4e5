"""Algorithm INS line by line, against dense algebra and cases worked out on paper."""

from itertools import count, pairwise

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from inexact_sqp import InexactNewton, Problem
from inexact_sqp.newton.smart import SmartTests
from inexact_sqp.primal_dual import PrimalDualSystem
from operators import gallery
from tests.problems import circle, first_step, quadratic, random_quadratic, unconstrained


def gmres_iterates(matrix, b):
    basis = b[:, np.newaxis] / np.linalg.norm(b)
    while True:
        yield basis @ np.linalg.lstsq(matrix @ basis, b)[0]
        basis = np.linalg.qr(np.column_stack([basis, matrix @ basis[:, -1]]))[0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("penalty", [1e-3, 1e2])
def test_a_solve_ends_at_the_first_iterate_that_passes_a_test(seed, penalty, monkeypatch):
    n, (problem, matrix, solution) = 30, random_quadratic(seed, 30, 12)
    b, w = matrix @ solution, matrix[:n, :n]
    g, c = -b[:n], np.linalg.norm(b[n:])
    for iterations, z in zip(count(1), gmres_iterates(matrix, b)):  # noqa: B007
        d, residual = z[:n], matrix @ z - b
        rho, r = np.linalg.norm(residual[:n]), np.linalg.norm(residual[n:])
        reduces = -g @ d + penalty * (c - r) >= d @ w @ d / 2 + 0.18 * penalty * max(c, r - c)
        one = reduces and np.hypot(rho, r) <= 0.7 * np.linalg.norm(b)
        if one or (r <= 0.1 * c and rho <= 10 * c):
            break
    confirmations, confirm = [], PrimalDualSystem.confirm
    monkeypatch.setattr(
        PrimalDualSystem, "confirm", lambda *a: confirmations.append(1) or confirm(*a)
    )
    driver = InexactNewton.paper(forcing=0.7, constraint_forcing=0.1, initial_penalty=penalty)
    step = first_step(driver, problem, np.zeros(n))
    assert (step.inner_iterations, step.test) == (iterations, "I" if one else "II")
    assert step.x == pytest.approx(d) and len(confirmations) == 1


@pytest.fixture
def verdicts(monkeypatch):
    """For each solve that a test ended: the test, κ, and the relative residual."""
    seen, verdict = [], SmartTests.verdict

    def spy(tests, residual, measure):
        if test := verdict(tests, residual, measure):
            seen.append((test, tests.kappa, residual / tests.first_residual))
        return test

    monkeypatch.setattr(SmartTests, "verdict", spy)
    return seen


def test_the_tests_end_every_solve_and_tighten_near_the_solution(verdicts):
    result = InexactNewton().solve(*gallery.diffusion_inverse(16))
    tests, kappas, residuals = zip(*verdicts, strict=True)
    assert result.success and list(tests) == [step.test for step in result.history[1:]]
    assert set(tests) == {"I", "II"} and kappas[0] == 0.1 and min(kappas) < 1e-2
    assert all(np.less_equal(residuals, kappas))


def test_kappa_is_eisenstat_and_walkers_second_choice(verdicts):
    problem, x0 = gallery.semilinear_control(15, alpha=1e-2)
    history = InexactNewton(scaling="published", tol=1e-13).solve(problem, x0).history
    sizes = [np.hypot(step.optimality, step.infeasibility) for step in history]
    expected = [min(0.9 * (new / old) ** 2, 0.1) for old, new in pairwise(sizes[:3])]
    assert [kappa for _, kappa, _ in verdicts[1:3]] == pytest.approx(expected)
    assert min(expected) < 0.1


def absorption_control(n):
    """Steer y to a wave by the coefficient u² in K y + u² y = 1. It is not convex."""
    stiffness = sparse.diags([-1, 2.5, -1], [-1, 0, 1], shape=(n, n))
    target, weights = np.append(1 + np.sin(np.arange(n) / 7) / 2, [1] * n), np.repeat([1, 0.1], n)

    def jacobian(x):
        y, u = x[:n], x[n:]
        blocks = [stiffness + sparse.diags(u**2), sparse.diags(2 * y * u)]
        return aslinearoperator(sparse.hstack(blocks, format="csr"))

    def hessian(x, multipliers):
        mixed, diagonal = 2 * multipliers * x[n:], np.append(np.zeros(n), 2 * multipliers * x[:n])
        return aslinearoperator(sparse.diags([mixed, weights + diagonal, mixed], [-n, 0, n]))

    return Problem(
        objective=lambda x: weights @ (x - target) ** 2 / 2,
        gradient=lambda x: weights * (x - target),
        constraints=lambda x: stiffness @ x[:n] + x[n:] ** 2 * x[:n] - 1,
        jacobian=jacobian,
        hessian=hessian,
    )


def test_two_ends_solves_early_far_from_the_solution(verdicts):
    for x0 in np.random.default_rng(0).normal(1, size=(3, 300)):
        assert InexactNewton().solve(absorption_control(150), x0).success
    assert {test for test, kappa, residual in verdicts if residual > 1.5 * kappa} == {"II"}


def test_without_the_tests_nothing_else_keeps_a_solve_going(monkeypatch):
    monkeypatch.setattr(SmartTests, "verdict", lambda *_: "I")
    assert not InexactNewton(max_iterations=20).solve(*gallery.diffusion_inverse(16)).success


@pytest.mark.parametrize(("eta", "length"), [(0.098, 1), (0.1, 0.5)])
@pytest.mark.parametrize("driver", [InexactNewton, InexactNewton.paper])
def test_armijos_condition_at_its_edge(driver, eta, length):
    """On √(1 + x²), Newton's step from 0.9 gains 0.099 of what its slope promises."""
    problem = unconstrained(
        lambda x: np.hypot(1, x[0]), lambda x: x / np.hypot(1, x), lambda x: np.hypot(1, x) ** -3
    )
    assert first_step(driver(sufficient_decrease=eta), problem, [0.9]).step_length == length


def test_the_multipliers_move_by_the_steps_length():
    problem, x, multiplier = circle(), np.array([0.3, -1.5]), 0.02
    matrix = np.block([[2 * multiplier * np.eye(2), 2 * x[:, None]], [2 * x, 0]])
    newton = np.linalg.solve(matrix, -np.append(1 + 2 * multiplier * x, x @ x - 2))
    driver = InexactNewton.paper(forcing=1e-12, constraint_forcing=1e-12, dual_residual_ratio=1e-12)
    step = first_step(driver, problem, x, multipliers=[multiplier])
    assert step.step_length < 1
    assert [*step.x, *step.multipliers] == pytest.approx(
        [*x, multiplier] + step.step_length * newton
    )


def test_the_penalty_becomes_the_least_of_4_5_plus_a_margin():
    """min ½x² + 2x subject to x = 1, from 0: gᵀd + ½dᵀW d = 2.5, and 1 − τ = 0.8."""
    problem = quadratic(np.eye(1), np.array([2.0]), np.eye(1), np.ones(1))
    step = first_step(InexactNewton.paper(), problem, [0.0])
    assert (step.test, step.penalty) == ("II", pytest.approx(2.5 / 0.8 + 1e-4, abs=1e-9))


def test_modifications_add_up_tenfold_and_go_on_from_the_last_step():
    """The curvature −0.05 takes 1e-4 + 1e-3 + 1e-2 + 1e-1."""
    problem = unconstrained(
        lambda x: x[0] ** 4 - 0.025 * x[0] ** 2,
        lambda x: 4 * x**3 - 0.05 * x,
        lambda x: 12 * x**2 - 0.05,
    )
    step = first_step(InexactNewton.paper(), problem, [1e-3])
    assert step.shift == pytest.approx(0.1111)
    assert step.x == pytest.approx(1e-3 + (5e-5 - 4e-9) / (0.1111 - 0.05 + 12e-6))
