"""Input as people write it gives the result of clean input, with every driver."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from inexact_sqp import (
    InexactNewton,
    PiecewiseLineSearch,
    Problem,
    ReducedSecant,
    VariableMetric,
    check_derivatives,
)
from operators import PDEProblem
from tests.inputs import both_kinds, every_driver, model, same
from tests.problems import altered, circle

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")

START = np.array([1.0, 0, 2, 1, -1, 0])


def read_only(array, dtype=None):
    array = np.array(array, dtype)
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def untidy(dense):
    """CSR with unsorted indices, and each entry split in two."""
    m, n = dense.shape
    data, columns = np.tile(dense[:, ::-1] / 2, 2), np.tile(np.arange(n)[::-1], 2 * m)
    return sparse.csr_array((data.ravel(), columns, 2 * n * np.arange(m + 1)), shape=(m, n))


def frozen(dense):
    matrix = untidy(dense)
    for array in matrix.data, matrix.indices, matrix.indptr:
        array.flags.writeable = False
    return matrix


def products(form):
    return lambda a: LinearOperator(a.shape, lambda v: form(a @ v), lambda v: form(v @ a), None)


VECTORS = {
    "list": np.ndarray.tolist,
    "tuple": tuple,
    "column": lambda v: v[:, np.newaxis],
    "np.matrix": np.asmatrix,
    "sparse row": lambda v: sparse.csr_matrix(v[np.newaxis]),
    "read-only": read_only,
    "strided": strided,
    "big-endian": lambda v: v.astype(">f8"),
    "objects": lambda v: v.astype(object),
}
SPARSE = {
    f"{name}_{family}": getattr(sparse, f"{name}_{family}")
    for name in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    for family in ("array", "matrix")
}
MATRICES = SPARSE | {
    "list": np.ndarray.tolist,
    "np.matrix": np.asmatrix,
    "read-only": read_only,
    "strided": strided,
    "Fortran": np.asfortranarray,
    "untidy": untidy,
    "read-only sparse": frozen,
    "operator": aslinearoperator,
    "operator on np.matrix": lambda a: aslinearoperator(np.asmatrix(a)),
    "operator giving lists": products(list),
}
NARROW = {
    "int": lambda a: a.astype(int),
    "float32": lambda a: a.astype(np.float32),
    "sparse int8": lambda a: sparse.csr_array(a.astype(np.int8)),
    "sparse float32": lambda a: sparse.dia_array(a.astype(np.float32)),
}


@functools.cache
def clean(driver, kind, m=3, cubic=1):
    result = driver().solve(model(kind, m, cubic), START[: 2 * m])
    assert result.success
    return result


def two_steps(driver, problem, x0=START):
    iterates = []
    driver(max_iterations=2).solve(problem, x0, callback=iterates.append)
    return np.concatenate([iterates[1].x, iterates[1].multipliers])


def assert_close(result, expected, label="", tol=1e-6):
    assert result.success, label
    assert result.x == pytest.approx(expected.x, abs=tol), label
    assert result.multipliers == pytest.approx(expected.multipliers, abs=10 * tol), label


@every_driver
@both_kinds
def test_vectors_come_in_any_form(driver, kind):
    expected = two_steps(driver, model(kind))
    for name, form in VECTORS.items():
        found = two_steps(driver, model(kind, vector=form), form(START))
        np.testing.assert_array_equal(found, expected, name, strict=True)


@every_driver
@both_kinds
def test_matrices_come_in_any_form(driver, kind):
    @functools.cache
    def expected(form):  # sparse matrices, arrays and operators may take different paths
        problem = model(kind, matrix=form)
        assert_close(driver().solve(problem, START), clean(driver, kind))
        return two_steps(driver, problem)

    for name, form in MATRICES.items():
        plain = aslinearoperator if "operator" in name else same
        plain = sparse.csr_array if sparse.issparse(form(np.eye(2))) else plain
        found = two_steps(driver, model(kind, matrix=form))
        assert found == pytest.approx(expected(plain), abs=1e-9), name


@every_driver
@both_kinds
def test_integers_and_float32_are_widened(driver, kind):
    for name, form in NARROW.items():
        start = START if "sparse" in name else form(START)
        result = driver().solve(model(kind, cubic=0, matrix=form), start)
        assert_close(result, clean(driver, kind, cubic=0), name)
        assert result.x.dtype == result.multipliers.dtype == np.float64


@every_driver
@both_kinds
def test_functions_may_round_their_answers_to_float32(driver, kind):
    problem = model(kind, vector=NARROW["float32"], matrix=NARROW["float32"])
    assert_close(driver().solve(problem, START), clean(driver, kind))


@pytest.mark.usefixtures("path")
def test_the_kernels_take_every_form():
    base = circle()
    for name, form in MATRICES.items():
        problem = altered(
            base,
            jacobian=lambda x, form=form: form(base.jacobian(x)),
            hessian=lambda x, y, form=form: form(base.hessian(x, y)),
            preconditioner=lambda *_, form=form: form(np.eye(3) + 0.1 * np.eye(3, k=1)),
        )
        assert InexactNewton().solve(problem, [0.5, -2]).x == pytest.approx([-1, -1]), name


@every_driver
@both_kinds
@pytest.mark.parametrize(
    "row", [np.ravel, lambda a: sparse.coo_array(a[0]), lambda a: a[0].tolist()]
)
def test_one_constraint_may_be_a_scalar_with_a_flat_row(driver, kind, row):
    problem = model(
        kind,
        m=1,
        vector=lambda v: v.item() if v.size == 1 else v,
        matrix=lambda a: row(a) if len(a) == 1 else a,
    )
    assert_close(driver().solve(problem, [1, 0], multipliers=0), clean(driver, kind, m=1))


@every_driver
@pytest.mark.parametrize("number", [int, np.float32, np.array, lambda x: [[x]]])
def test_one_variable_may_be_a_scalar(driver, number):
    problem = Problem(
        objective=lambda x: np.cosh(x - 2),
        gradient=lambda x: np.sinh(x[0] - 2),
        hessian=lambda x, _: np.cosh(x[0] - 2),
    )
    assert driver().solve(problem, number(1)).x == pytest.approx([2])


@every_driver
def test_functions_may_return_integers_and_their_own_argument(driver):
    identity = LinearOperator((2, 2), same, same)
    nearest = Problem(
        objective=lambda x: x @ x / 2,
        gradient=same,
        constraints=lambda x: x[0] + x[1] - 2,
        jacobian=lambda x: [1, 1],
        hessian=lambda x, y: identity,
        metric=identity,
        preconditioner=lambda *_: LinearOperator((3, 3), same),
    )
    assert driver().solve(nearest, [3, 0]).x == pytest.approx([1, 1])
    sphere = altered(
        circle(),
        gradient=lambda x: [1, 1],
        constraints=lambda x: x @ x / 2 - 1,
        jacobian=same,
        hessian=lambda x, y: y[0] * np.eye(2),
    )
    assert driver().solve(sphere, [0.5, -2]).x == pytest.approx([-1, -1])


def careless(function):
    """The function, writing its arrays into the same buffers at each call and ruining its input."""
    buffers = {}

    def kept(value, place):
        if isinstance(value, tuple):
            return tuple(kept(part, index) for index, part in enumerate(value))
        if sparse.issparse(value):
            buffers.setdefault(place, value).data[:] = value.data
        elif isinstance(value, np.ndarray):
            buffers.setdefault(place, value)[...] = value
        return buffers.get(place, value)

    def wrapped(*arguments):
        value = kept(function(*arguments), None)
        for argument in arguments:
            argument.fill(np.nan)
        return value

    return wrapped


def careless_operator(a):
    return LinearOperator(a.shape, careless(a.dot), careless(a.T.dot), dtype=float)


def full_csr(a):
    matrix = sparse.csr_array(np.ones(a.shape))
    matrix.data[:] = a.ravel()
    return matrix


@every_driver
@both_kinds
@pytest.mark.parametrize(
    ("tidy", "reused"), [(same, same), (full_csr, full_csr), (aslinearoperator, careless_operator)]
)
@pytest.mark.parametrize("changes", [{}, {"hessian": None}], ids=["hessian", "no hessian"])
def test_functions_may_reuse_buffers_and_overwrite_arguments(driver, kind, tidy, reused, changes):
    expected = driver().solve(model(kind, matrix=tidy, **changes), START)
    problem = model(kind, matrix=reused, wrap=careless, **changes)
    result = driver().solve(problem, START)
    assert_close(result, expected, tol=1e-12)
    assert result.nit == expected.nit
    assert check_derivatives(problem, START).ok


@pytest.mark.parametrize("driver", [ReducedSecant, PiecewiseLineSearch])
@pytest.mark.parametrize("form", [same, full_csr, careless_operator, np.asmatrix])
def test_a_decomposition_may_be_as_careless(driver, form):
    def decomposition(x):
        inverse = np.linalg.inv(model(Problem).jacobian(x)[:, :3])
        return form(np.vstack([inverse, np.eye(3)])), form(np.vstack([inverse, np.zeros((3, 3))]))

    problem = model(Problem, wrap=careless, decomposition=careless(decomposition))
    assert_close(driver().solve(problem, START), clean(driver, Problem))


@pytest.mark.parametrize("driver", [InexactNewton, VariableMetric])
@both_kinds
def test_bounds_come_in_any_form(driver, kind):
    name, open_sides = ("bounds", [np.inf] * 3) if kind is Problem else ("control_bounds", [])
    upper = np.array([*open_sides, 0.5, 0.5, 0.5])
    expected = driver().solve(model(kind, **{name: (np.full(upper.size, -9.0), upper)}), START)
    assert expected.x[3:].max() == pytest.approx(0.5)
    for bounds in Bounds(-9, upper), [-9, upper.tolist()], (-9, read_only(upper[:, None], "f4")):
        result = driver().solve(model(kind, wrap=careless, **{name: bounds}), START)
        assert_close(result, expected, tol=1e-12)


@every_driver
@both_kinds
def test_nothing_of_the_users_is_changed(driver, kind):
    x0, multipliers, matrices, kept = START.copy(), np.ones(3), [], []

    def remembered(dense):
        matrices.append((untidy(dense), untidy(dense)))
        return matrices[-1][0]

    def keep(iterate):
        kept.append((iterate, iterate.x.copy(), iterate.multipliers.copy()))

    problem = model(kind, matrix=remembered)
    result = driver().solve(problem, x0, multipliers=multipliers, callback=keep)
    assert result.success
    assert (x0 == START).all() and (multipliers == 1).all()
    assert len(kept) == result.nit > 1
    for iterate, x, multipliers_then in kept:
        assert (iterate.x == x).all() and (iterate.multipliers == multipliers_then).all()
    for given, original in matrices:
        assert given.data.tolist() == original.data.tolist()
        assert given.indices.tolist() == original.indices.tolist()


@every_driver
@both_kinds
def test_a_callback_and_a_result_own_their_arrays(driver, kind):
    def ruin(iterate):
        iterate.x[:] = iterate.multipliers[:] = np.nan

    result = driver().solve(model(kind), START, callback=ruin)
    np.testing.assert_array_equal(result.x, clean(driver, kind).x)
    assert not np.shares_memory(driver(max_iterations=0).solve(model(kind), START).x, START)


@every_driver
def test_options_may_be_numpy_numbers(driver):
    result = driver(tol=np.float32(1e-8), max_iterations=np.int32(500)).solve(model(Problem), START)
    assert_close(result, clean(driver, Problem))
    with pytest.raises(dataclasses.FrozenInstanceError):
        driver().tol = 1e-3


def test_a_state_and_a_control_may_be_returned_as_they_came():
    problem = PDEProblem(
        states=2,
        controls=2,
        objective=lambda y, u: (y @ y + u @ u) / 2,
        gradient=lambda y, u: [y, u],
        residual=lambda y, u: y - u - 2,
        jacobian=lambda y, u: [np.eye(2), -np.eye(2)],
        hessian=lambda *_: np.eye(4),
    )
    assert InexactNewton().solve(problem, [0, 0, 0, 0]).x == pytest.approx([1, 1, -1, -1])
