import itertools

import numpy as np
import pytest
from scipy.optimize import rosen_der
from scipy.sparse.linalg import LinearOperator

from inexact_sqp import CannotEvaluate, InexactNewton, Problem, Status
from tests.operators.rods import heated, layered
from tests.problems import altered, circle, hs7, random_quadratic, rosenbrock, unconstrained

START = [-1.2, 1]


@pytest.fixture
def slow_clock(monkeypatch):
    """A second passes at every look at the clock."""
    monkeypatch.setattr("inexact_sqp.algebra.space.perf_counter", itertools.count().__next__)


def test_iteration_limit_returns_the_best_point():
    result = InexactNewton(max_iterations=4).solve(rosenbrock(), START)
    assert (result.status, result.success, result.nit) == (Status.ITERATION_LIMIT, False, 4)
    assert result.fun == min(record.fun for record in result.history)


@pytest.mark.usefixtures("slow_clock")
def test_the_time_limit_acts_inside_a_krylov_solve():
    problem = altered(random_quadratic(0, 60, 20)[0], x_scale=1, constraint_scale=1)
    result = InexactNewton(max_time=10).solve(problem, np.zeros(60))
    assert (result.status, result.nit) == (Status.TIME_LIMIT, 0)
    assert 0 < result.inner_iterations < 10


def test_ctrl_c_gives_a_result():
    calls = itertools.count()

    def gradient(x):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return rosen_der(x)

    result = InexactNewton().solve(altered(rosenbrock(), gradient=gradient), START)
    assert (result.status, result.nit) == (Status.INTERRUPTED, 2)
    assert result.fun == rosenbrock().objective(result.x) < 24.2


def long_krylov_solve(on_product=lambda: None):
    """A first step of some hundred iterations."""
    curvatures = np.geomspace(1, 1e6, 190)

    def product(v):
        on_product()
        return curvatures * v

    hessian = LinearOperator((190, 190), product, dtype=float)
    problem = unconstrained(
        lambda x: x @ (curvatures * x) / 2 - x.sum(),
        lambda x: curvatures * x - 1,
        lambda x: hessian,
    )
    return altered(problem, x_scale=1), np.zeros(190)


def raising_at(call, error):
    calls = itertools.count()

    def on_product():
        if next(calls) == call:
            raise error

    return on_product


def assert_ended_inside_the_first_step(result, status):
    assert (result.status, result.nit) == (status, 0)
    assert 10 < result.inner_iterations < 60
    assert (result.fun, result.optimality) == (0, pytest.approx(np.sqrt(190)))
    assert InexactNewton().solve(long_krylov_solve()[0], result).success


def test_the_cap_on_evaluations_acts_inside_a_krylov_solve():
    result = InexactNewton(max_evaluations=40).solve(*long_krylov_solve())
    assert_ended_inside_the_first_step(result, Status.EVALUATION_LIMIT)
    assert result.counts.total == 40
    assert "max_evaluations=40" in result.message


def test_ctrl_c_acts_inside_a_krylov_solve():
    result = InexactNewton().solve(*long_krylov_solve(raising_at(40, KeyboardInterrupt)))
    assert_ended_inside_the_first_step(result, Status.INTERRUPTED)


@pytest.mark.usefixtures("slow_clock")
def test_a_callback_acts_inside_a_krylov_solve():
    result = InexactNewton().solve(*long_krylov_solve(), callback=lambda iterate: iterate.interim)
    assert_ended_inside_the_first_step(result, Status.INTERRUPTED)


@pytest.mark.parametrize("kind", [StopIteration, ValueError, RuntimeError, ZeroDivisionError])
def test_an_exception_in_a_product_reaches_the_user_unchanged(kind):
    error = kind("mine")
    with pytest.raises(kind) as raised:
        InexactNewton().solve(*long_krylov_solve(raising_at(40, error)))
    assert raised.value is error


@pytest.mark.parametrize("limit", range(1, 12))
def test_every_ending_reports_the_true_residuals_of_its_point(limit):
    problem, x0, _ = hs7()
    result = InexactNewton(max_evaluations=25 * limit).solve(problem, x0)
    x, multipliers = result.x, result.multipliers
    gradient = problem.gradient(x) + multipliers @ problem.jacobian(x)
    assert result.fun == problem.objective(x)
    assert result.infeasibility == pytest.approx(np.linalg.norm(problem.constraints(x)))
    assert result.optimality == pytest.approx(np.linalg.norm(gradient), abs=1e-14)


@pytest.mark.parametrize("where", ["objective", "constraints"])
def test_cannot_evaluate_shortens_the_step(where):
    refused = []

    def log(x, name):
        if x[0] <= 0:
            assert name in ("objective", "constraints")
            if name == where:
                refused.append(x)
                raise CannotEvaluate("the simulation diverged")
        return np.log(abs(x[0]))

    problem = Problem(
        objective=lambda x: x[1] - log(x, "objective"),
        gradient=lambda x: [-np.exp(-log(x, "gradient")), 1],
        constraints=lambda x: [x[1] - x[0] + 0 * log(x, "constraints")],
        jacobian=lambda x: [[-1, 1 + 0 * log(x, "jacobian")]],
        hessian=lambda x, y: np.diag([np.exp(-2 * log(x, "hessian")), 0]),
    )
    result = InexactNewton().solve(problem, [10, 10])
    assert refused
    assert result.success
    assert result.x == pytest.approx([1, 1])
    with pytest.raises(ValueError, match=r"x0: .*the simulation diverged"):
        InexactNewton().solve(problem, [-1, 0])


def test_a_point_without_a_derivative_is_left():
    def gradient(x):
        return np.full(1, np.nan) if 1.9 < x[0] < 2.1 else 4 * x**3

    problem = unconstrained(lambda x: x[0] ** 4, gradient, lambda x: 12 * x**2)
    result = InexactNewton().solve(problem, [3])  # the first step leads to 2
    assert result.success
    assert result.history[1].fun == pytest.approx(2.5**4)


def stop_by_raising(iterate):
    if iterate.nit == 2:
        raise StopIteration


@pytest.mark.parametrize("callback", [stop_by_raising, lambda iterate: iterate.nit == 2])
def test_a_callback_can_stop(callback):
    result = InexactNewton().solve(rosenbrock(), START, callback=callback)
    assert (result.status, result.nit) == (Status.INTERRUPTED, 2)


def test_a_callback_owns_its_iterates():
    problem, x0, _ = hs7()
    kept = []
    result = InexactNewton().solve(problem, x0, callback=kept.append)
    assert [problem.objective(i.x) for i in kept] == [r.fun for r in result.history[1:]]
    spoilt = InexactNewton().solve(problem, x0, callback=lambda i: i.x.fill(np.nan))
    np.testing.assert_array_equal(spoilt.x, result.x)
    assert sum(i.inner_iterations for i in kept) == result.inner_iterations


def test_unbounded():
    saddle = unconstrained(
        lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x * [2, -2], lambda x: np.diag([2, -2])
    )
    assert InexactNewton().solve(saddle, [1, 0.1]).status is Status.UNBOUNDED


def test_infeasible():
    problem = Problem(
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        constraints=lambda x: x[0] ** 2 + 1,
        jacobian=lambda x: [2 * x[0], 0],
        hessian=lambda x, y: np.diag([2 + 2 * y[0], 2]),
    )
    result = InexactNewton().solve(problem, [3, 1])
    assert result.status is Status.INFEASIBLE
    assert result.infeasibility == pytest.approx(1)


def test_a_wrong_gradient_stalls_and_says_what_to_check():
    result = InexactNewton().solve(altered(rosenbrock(), gradient=lambda x: -rosen_der(x)), START)
    assert result.status is Status.STALLED
    assert "derivatives" in result.message


def test_nan_in_the_hessian_is_named():
    problem = altered(rosenbrock(), hessian=lambda x, y: np.full((2, 2), np.nan))
    result = InexactNewton().solve(problem, START)
    assert (result.status, list(result.x)) == (Status.STALLED, START)
    assert "NaN" in result.message


@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("slope", [1, 1e10])
def test_a_point_outside_the_domain_shortens_the_step(outside, slope):
    def gradient(x):
        assert x[0] > 0
        return slope - 1 / x

    problem = unconstrained(
        lambda x: slope * x[0] - np.log(x[0]) if x[0] > 0 else outside, gradient, lambda x: x**-2
    )
    result = InexactNewton().solve(problem, [10])
    assert result.success
    assert slope * result.x == pytest.approx([1])


def test_the_users_exceptions_reach_them():
    class Hessian:
        def matvec(self, v):
            raise NotImplementedError("mine")

    with pytest.raises(NotImplementedError, match="mine"):
        InexactNewton().solve(altered(rosenbrock(), hessian=lambda x, y: Hessian()), START)


def test_a_limit_after_many_poor_steps_points_to_the_derivatives():
    right = rosenbrock()
    wrong = altered(right, hessian=lambda x, y: -np.eye(2))
    for problem, limit in (wrong, 40), (right, 15):
        result = InexactNewton(max_iterations=limit).solve(problem, START)
        assert result.status is Status.ITERATION_LIMIT
        assert ("check_derivatives" in result.message) is (problem is wrong)


@pytest.mark.parametrize(
    ("name", "words"),
    [("max_time", r"Write InexactNewton\(max_time=...\).solve"), ("verbos", "verbos: expected")],
)
def test_an_option_is_no_argument_of_solve(name, words):
    with pytest.raises(TypeError, match=words):
        InexactNewton().solve(rosenbrock(), START, **{name: 10})


@pytest.mark.parametrize("model", [heated, layered])
def test_a_start_in_parts_is_to_be_concatenated(model):
    problem, x0 = model()
    with pytest.raises(TypeError, match=r"x0: .* np.concatenate\(\[y0, u0\]\)"):
        InexactNewton().solve(problem, problem.split(x0))


def test_the_summary_shows_how_far_the_optimality_fell():
    result = InexactNewton().solve(rosenbrock(), START)
    largest = max(step.optimality for step in result.history)
    assert f"optimality     {result.optimality:.2e}, down from {largest:.2e}\n" in str(result)


def test_silent_unless_asked(capsys):
    result = InexactNewton().solve(circle(), [0.5, -2])
    assert capsys.readouterr() == ("", "")
    assert str(result).startswith("CONVERGED: ")
    assert f"{result.nit} outer, {result.inner_iterations} inner" in str(result)
    assert repr(InexactNewton(tol=1e-6)) == "InexactNewton(tol=1e-06)"


@pytest.mark.usefixtures("slow_clock")
def test_verbose_prints_a_table_and_progress_inside_long_solves(capsys):
    result = InexactNewton().solve(random_quadratic(0, 9, 3)[0], np.zeros(9), verbose=True)
    header, *lines = capsys.readouterr().out.splitlines()
    expected = "iter objective infeasible optimality inner test shift penalty step time"
    assert " ".join(header.split()) == expected
    rows = [line.split() for line in lines if "GMRES iteration" not in line]
    assert len(lines) > len(rows) == result.nit + 1
    assert len(rows[-1]) == 10
    assert float(rows[-1][1]) == pytest.approx(result.fun)
