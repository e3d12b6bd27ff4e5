import dataclasses

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from inexact_sqp import InexactNewton, Problem
from tests.problems import altered, circle

START = [0.5, -2]


@pytest.mark.parametrize(
    "form",
    [aslinearoperator, sparse.csr_matrix, sparse.coo_array, sparse.dia_array, np.ndarray.tolist],
)
@pytest.mark.usefixtures("path")
def test_operators_come_in_any_form(form):
    base = circle()
    problem = altered(
        base,
        jacobian=lambda x: form(base.jacobian(x)),
        hessian=lambda x, y: form(base.hessian(x, y)),
        metric=form(np.eye(2)),
        preconditioner=lambda x, y, shift: form(np.eye(3) + 0.1 * np.eye(3, k=1)),
    )
    assert InexactNewton().solve(problem, START).x == pytest.approx([-1, -1])


def test_functions_may_overwrite_arguments_and_reuse_buffers():
    def careless(function):
        buffer = []

        def wrapped(*arguments):
            value = np.array(function(*arguments), dtype=float)
            buffer[:] = buffer or [value]
            buffer[0][...] = value
            for argument in arguments:
                argument.fill(np.nan)
            return buffer[0]

        return wrapped

    def opaque(matrix):
        products = careless(lambda v: matrix @ v), careless(lambda v: matrix.T @ v)
        return LinearOperator(matrix.shape, *products, dtype=float)

    base, x0 = circle(), np.array(START)
    problem = Problem(
        objective=careless(base.objective),
        gradient=careless(base.gradient),
        constraints=careless(base.constraints),
        jacobian=lambda x: opaque(careless(base.jacobian)(x)),
        hessian=lambda x, y: opaque(careless(base.hessian)(x, y)),
    )
    result = InexactNewton().solve(problem, x0)
    np.testing.assert_array_equal(result.x, InexactNewton().solve(base, START).x)
    assert list(x0) == START


def operator(shape, matvec):
    return lambda *_: LinearOperator(shape, matvec, dtype=float)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": 3.0}, "objective: expected a function, got float"),
        ({"jacobian": None}, "jacobian: missing"),
        ({"hessian": None}, "hessian: InexactNewton needs"),
        ({"objective": lambda x: x}, r"objective\(x\): expected a scalar, got shape \(2,\)"),
        ({"objective": lambda x: None}, r"objective\(x\): expected real numbers, got NoneType"),
        ({"objective": lambda x: np.nan}, r"objective\(x0\): expected a finite value"),
        ({"constraints": lambda x: [np.inf]}, r"constraints\(x0\): .* inf at index 0"),
        ({"gradient": lambda x: np.ones(3)}, r"gradient\(x\): expected shape \(2,\), got .*3"),
        ({"gradient": lambda x: x * 1j}, r"gradient\(x\): .* complex"),
        ({"gradient": lambda x: x * np.nan}, r"gradient\(x0\): expected finite"),
        ({"jacobian": lambda x: np.ones((2, 1))}, r"jacobian\(x\): expected shape \(1, 2\)"),
        ({"jacobian": operator((1, 2), np.sum)}, r"jacobian\(x\): .* with rmatvec"),
        ({"hessian": operator((2, 2), np.sum)}, r"hessian.*matvec: expected shape \(2,\)"),
        ({"hessian": lambda x, y: np.sin}, "hessian.*expected a LinearOperator"),
        ({"preconditioner": lambda *_: np.eye(2)}, r"preconditioner.*expected shape \(3, 3\)"),
        ({"metric": -np.eye(2)}, "metric: expected positive definite"),
    ],
)
def test_a_bad_problem_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        InexactNewton().solve(altered(circle(), **changes), START)


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        ([1, np.nan], {}, "x0: expected finite values, got nan at index 1"),
        (np.ones((2, 2)), {}, "x0: expected a vector"),
        ([], {}, "x0: expected at least one"),
        (START, {"multipliers": [1, 2]}, r"multipliers: expected shape \(1,\)"),
        (START, {"callback": 1}, "callback: expected a function"),
    ],
)
def test_a_bad_argument_is_named(x0, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        InexactNewton().solve(circle(), x0, **options)


@pytest.mark.parametrize("name", [field.name for field in dataclasses.fields(InexactNewton)])
@pytest.mark.parametrize("value", [-1, np.nan, "nonsense"])
def test_every_option_is_checked(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        InexactNewton(**{name: value})


def test_drivers_are_immutable_and_refuse_typos():
    with pytest.raises(TypeError, match="tolerance"):
        InexactNewton.paper(tolerance=1e-3)
    with pytest.raises(ValueError, match="dual_forcing"):
        InexactNewton(forcing=2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        InexactNewton().tol = 1e-3
