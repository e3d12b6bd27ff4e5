"""Every error names the argument, what was expected and what came."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from inexact_sqp import InexactNewton, Problem, check_derivatives
from operators import PDEProblem
from tests.inputs import both_kinds, every_driver, model
from tests.problems import altered, circle, rosenbrock

START = np.ones(6)
A, I3 = np.eye(3, 6), np.eye(3)


def giving(value):
    return lambda *_: value


def operator(shape, matvec, rmatvec=None):
    return LinearOperator(shape, matvec, rmatvec, dtype=float)


def refused(message):
    return pytest.raises((TypeError, ValueError), match=message)


FAULTS = [
    ({"objective": 3.0}, "objective: expected a function, got float"),
    ({"objective": giving(START)}, r"objective.*: expected a scalar, got shape \(6,\)"),
    ({"objective": giving(None)}, "objective.*: expected real numbers, got None"),
    ({"objective": giving("1.0")}, "objective.*: expected real numbers, got str"),
    ({"objective": giving(1j)}, "objective.*: expected real numbers, got complex"),
    ({"objective": giving(np.nan)}, "objective.*: expected a finite value, got nan"),
    ({"objective": giving(-np.inf)}, "objective.*: expected a finite value, got -inf"),
]
PLAIN_FAULTS = [
    ({"jacobian": None}, "jacobian: missing"),
    ({"bounds": np.array(1.0)}, r"bounds: expected the pair \(lower, upper\).*, got ndarray"),
    ({"bounds": (0, 1, 2)}, r"bounds: expected the pair .*, got tuple of length 3"),
    ({"gradient": giving(np.ones(5))}, r"gradient\(x\): expected shape \(6,\), got shape \(5,\)"),
    ({"gradient": giving(np.ones((2, 3)))}, r"gradient\(x\): expected shape \(6,\), got .*2, 3"),
    ({"gradient": giving(START * 1j)}, r"gradient\(x\): expected real numbers, got complex"),
    ({"gradient": giving([1, 2, 3, 4, 5, None])}, r"gradient\(x\): expected real .*, got None"),
    ({"gradient": giving([1, [2, 3]])}, r"gradient\(x\): expected an array of real numbers"),
    ({"constraints": giving([0, np.inf, 0])}, r"constraints.*: expected finite .* inf at index 1"),
    ({"constraints": giving([1j] * 3)}, r"constraints\(x\): expected real numbers, got complex"),
    ({"constraints": giving(I3)}, r"constraints\(x\): expected a vector, got shape \(3, 3\)"),
    ({"jacobian": giving(A.T)}, r"jacobian\(x\): expected shape \(3, 6\), got \(6, 3\)"),
    ({"jacobian": giving(sparse.eye_array(6))}, r"jacobian\(x\): expected .*6\), got \(6, 6\)"),
    ({"jacobian": giving(A * 1j)}, r"jacobian\(x\): expected real numbers, got complex"),
    (
        {"jacobian": giving(sparse.csr_array(A * 1j))},
        r"jacobian\(x\): expected real.*, got complex",
    ),
    ({"jacobian": giving(aslinearoperator(A * 1j))}, r"jacobian.*: expected real .*, got complex"),
    ({"jacobian": giving(None)}, r"jacobian\(x\): expected a LinearOperator.*, got None"),
    ({"jacobian": giving(operator((3, 6), A.dot))}, r"jacobian\(x\): expected .* rmatvec, got"),
    (
        {"jacobian": giving(operator((3, 6), A.dot, np.negative))},
        r"jacobian\(x\).rmatvec: expected shape \(6,\).* 3",
    ),
]
PDE_FAULTS = [
    ({"states": 0}, "states: expected at least 1, got 0"),
    ({"controls": 3.0}, "controls: expected an integer, got 3.0"),
    ({"gradient": giving(START)}, r"gradient\(y, u\): expected the pair .*, got ndarray"),
    ({"gradient": giving((I3[0], [1]))}, r"gradient\(y, u\)\[1\]: expected .*\(3,\), got .*\(1,\)"),
    (
        {"gradient": giving(([1j] * 3, I3[0]))},
        r"gradient\(y, u\)\[0\]: expected real.*, got complex",
    ),
    ({"residual": giving(START)}, r"residual\(y, u\): expected shape \(3,\), got shape \(6,\)"),
    ({"residual": giving([1j] * 3)}, r"residual\(y, u\): expected real numbers, got complex"),
    ({"jacobian": giving(A)}, r"jacobian\(y, u\): expected the pair .*, got ndarray"),
    ({"jacobian": giving((I3, A))}, r"jacobian\(y, u\)\[1\]: expected .*3\), got \(3, 6\)"),
    ({"jacobian": giving((I3 * 1j, I3))}, r"jacobian\(y, u\)\[0\]: expected real .*, got complex"),
    (
        {"jacobian": giving((I3, operator((3, 3), np.negative)))},
        r"jacobian\(y, u\)\[1\]: expected .* rmatvec, got",
    ),
    ({"regularization": np.eye(2)}, r"regularization: expected shape \(3, 3\), got \(2, 2\)"),
    ({"control_bounds": ([0, 0], 1)}, "control_bounds: expected scalars or 3 entries, got 2"),
    ({"preconditioner": "genral"}, "preconditioner: expected one of 'general', .*, got 'genral'"),
]
CASES = [(Problem, *fault) for fault in FAULTS + PLAIN_FAULTS]
CASES += [(PDEProblem, *fault) for fault in FAULTS + PDE_FAULTS]


@every_driver
def test_a_bad_problem_is_named(driver):
    for kind, changes, message in CASES:
        with refused(message):
            driver().solve(model(kind, **changes), START)


def test_check_derivatives_names_it_too():
    for kind, changes, message in CASES:
        with refused(message):
            check_derivatives(model(kind, **changes), START)


@every_driver
def test_derivatives_that_are_not_finite_at_the_start_are_named(driver):
    for name, value in ("gradient", START * np.nan), ("jacobian", A * np.nan):
        with refused(rf"{name}\(x0\).*: expected finite values, got (nan|NaN)"):
            driver().solve(model(Problem, **{name: giving(value)}), START)


@every_driver
def test_constraints_may_not_change_their_number(driver):
    problem = model(Problem, constraints=lambda x: x[:3] if (x == START).all() else x[:2])
    with refused(r"constraints\(x\): expected shape \(3,\), got shape \(2,\)"):
        driver().solve(problem, START)


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        *[
            (kind, {"hessian": giving(value)}, f"hessian.*: expected {message}")
            for kind in (Problem, PDEProblem)
            for value, message in [
                (I3, r"shape \(6, 6\), got \(3, 3\)"),
                (np.eye(6) * 1j, "real numbers, got complex"),
                (np.sin, "a LinearOperator.*, got ufunc"),
                (operator((6, 6), np.sum), r"shape \(6,\).* 1"),
            ]
        ],
        (
            Problem,
            {"preconditioner": giving(I3)},
            r"preconditioner.*: expected .*9\), got \(3, 3\)",
        ),
        (Problem, {"metric": -np.eye(6)}, "metric: expected positive definite, got"),
    ],
)
def test_a_bad_operator_of_the_newton_driver_is_named(kind, changes, message):
    with refused(message):
        InexactNewton().solve(model(kind, **changes), START)


@every_driver
@both_kinds
def test_a_bad_argument_is_named(driver, kind):
    for x0, keywords, message in [
        ([1, np.nan, 1, 1, 1, 1], {}, "x0: expected finite values, got nan at index 1"),
        (np.full(6, np.inf), {}, "x0: expected finite values, got inf at index 0"),
        (START * 1j, {}, "x0: expected real numbers, got complex"),
        (np.ones((2, 3)), {}, r"x0: expected .*, got shape \(2, 3\)"),
        (None, {}, "x0: expected real numbers, got None"),
        (START, {"multipliers": [1, 2]}, r"multipliers: expected shape \(3,\), got shape \(2,\)"),
        (START, {"multipliers": [1, 2, np.nan]}, "multipliers: expected finite values, got nan"),
        (START, {"callback": 1}, "callback: expected a function, got int"),
    ]:
        with refused(message):
            driver().solve(model(kind), x0, **keywords)
    with refused("problem: expected a Problem, got ndarray"):
        driver().solve(START, model(kind))


@every_driver
def test_a_start_of_the_wrong_size_is_named(driver):
    with refused(r"x0: expected shape \(6,\), got shape \(3,\)"):
        driver().solve(model(PDEProblem), np.ones(3))
    with refused("x0: expected at least one variable, got none"):
        driver().solve(model(Problem, metric=None), [])
    with refused(r"x0: expected a Result with as many constraints .* 1, got 0\. Pass its x"):
        driver().solve(circle(), driver(max_iterations=0).solve(rosenbrock(), [1, 2]))


@every_driver
def test_every_option_is_checked(driver):
    for option in dataclasses.fields(driver):
        for value in -1, np.nan, "nonsense", 1j, [1, 2, 3]:
            with refused(f"{option.name}.*: expected .*, got "):
                driver(**{option.name: value})


@every_driver
def test_a_misspelt_option_is_named_with_the_right_one(driver):
    for make in driver, driver.paper:
        for wrong, right in ("tolerance", "tol"), ("maxiter", "max_iterations"):
            with pytest.raises(TypeError, match=f"{wrong}: expected an option .* mean {right}\\?"):
                make(**{wrong: 1})
        with pytest.raises(TypeError, match=r"xyz: expected an option .*max_time"):
            make(xyz=1)


def test_options_that_depend_on_each_other():
    with refused("dual_forcing"):
        InexactNewton(forcing=2)


def test_blocks_and_factorizations_are_told_to_be_operators():
    identity = sparse.eye_array(2, format="csc")
    for hessian in (identity, identity), splu(identity):
        problem = altered(circle(), hessian=lambda x, y, hessian=hessian: hessian)
        with pytest.raises(TypeError, match=r"hessian.*: expected a LinearOperator"):
            InexactNewton().solve(problem, [1, 2])


def test_a_class_as_the_method_of_minimize_is_named():
    with pytest.raises(TypeError, match=r"method: .* Write InexactNewton\(\)"):
        minimize(sum, [1, 2], method=InexactNewton)
