"""Programs as they are written for SLSQP and trust-constr, against those methods' answers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import LinearOperator

from inexact_sqp import InexactNewton, PiecewiseLineSearch, Status, VariableMetric
from tests.inputs import DRIVERS

INF = np.inf


@pytest.fixture(params=[InexactNewton, VariableMetric])
def general(request):
    """A driver that takes inequalities."""
    if request.param is VariableMetric:
        pytest.importorskip("daqp")
    return request.param()


def hs71(**changes):
    return {
        "fun": lambda x: x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2],
        "x0": (1, 5, 5, 1),
        "bounds": [(1, 5)] * 4,
        "constraints": (
            {"type": "ineq", "fun": lambda x, least: np.prod(x) - least, "args": (25,)},
            {"type": "EQ", "fun": lambda x: x @ x - 40},
        ),
    } | changes


def on_a_sphere(**changes):
    return {
        "fun": rosen,
        "x0": [0.5, 0.3, 0.2],
        "constraints": {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x},
    } | changes


def slsqp(program):
    result = minimize(**program, method="SLSQP", tol=1e-10)
    assert result.success
    return result


def assert_agrees(result, reference, atol=1e-5):
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    for name in {"x", "fun", "jac", "multipliers"} & set(reference):  # multipliers: SciPy 1.16
        np.testing.assert_allclose(result[name], reference[name], atol=atol, rtol=1e-4)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"jac": rosen_der},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1)},
        {"constraints": [LinearConstraint([1, 1, 1], 2, 2)], "jac": "3-point"},
    ],
)
def test_every_driver_solves_equalities(driver, changes):
    program = on_a_sphere(**changes)
    assert_agrees(minimize(**program, method=driver()), slsqp(program))


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_driver_solves_without_constraints(driver):
    result = minimize(rosen, [-1.2, 1], method=driver(), constraints=None, bounds=[(None, None)])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_hock_schittkowski_71_without_derivatives_stays_in_its_bounds(general):
    def fun(x):
        assert ((x >= 1) & (x <= 5)).all()
        return hs71()["fun"](x)

    result = minimize(**hs71(fun=fun), method=general)
    assert result.fun == pytest.approx(17.0140173, abs=1e-6)
    assert_agrees(result, slsqp(hs71()))


@pytest.mark.parametrize("n", [12, 60])
def test_a_portfolio_without_derivatives(general, n):
    returns = np.random.default_rng(n).normal(0.05, 0.2, (3 * n, n))
    mean, covariance = returns.mean(axis=0), np.cov(returns.T)
    program = {
        "fun": lambda w: -(mean @ w) / np.sqrt(w @ covariance @ w),
        "x0": n * [1 / n],
        "bounds": tuple((0, 0.2) for _ in range(n)),
        "constraints": {"type": "eq", "fun": lambda w: np.sum(w) - 1},
    }
    assert_agrees(minimize(**program, method=general), slsqp(program), atol=1e-4)


@pytest.mark.filterwarnings("ignore:Equality and inequality constraints")
def test_multipliers_have_the_signs_and_the_order_of_each_method(general):
    program = {
        "fun": lambda x, centre: (x - centre) @ (x - centre),
        "jac": lambda x, centre: 2 * (x - centre),
        "x0": np.zeros(7),
        "args": np.array([1.0, 2, 3, -4, 5, -6, 7]),
        "bounds": Bounds(-INF, [INF] * 6 + [1]),
        "constraints": [
            LinearConstraint(np.eye(7)[:3], [-1, 0.5, -INF], [0, 0.5, 9]),
            NonlinearConstraint(lambda x: x[2:4], -1, 1),
            {"type": "eq", "fun": lambda x: x[4] - 1},
            {"type": "ineq", "fun": lambda x: x[5] + 2},
        ],
    }
    result = minimize(**program, method=general)
    assert_agrees(result, slsqp(program))
    with pytest.warns(UserWarning, match="delta_grad"):
        reference = minimize(**program, method="trust-constr", tol=1e-10)
    for name in "v", "constr":
        for ours, theirs in zip(result[name], reference[name], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("constraint_hessian", ["dense", "sparse", "operator", "2-point", SR1()])
@pytest.mark.parametrize("second", [{"hess": rosen_hess}, {"hessp": rosen_hess_prod}])
def test_second_derivatives_in_every_form(second, constraint_hessian):
    hessians = {
        "dense": lambda x, v: np.diag([2 * v.sum(), 0]),
        "sparse": lambda x, v: sparse.csc_matrix(np.diag([2 * v.sum(), 0])),
        "operator": lambda x, v: LinearOperator(
            (2, 2), lambda p: p * [2 * v.sum(), 0], dtype=float
        ),
    }
    parabolas = NonlinearConstraint(
        lambda x: [x[0] ** 2 + x[1], x[0] ** 2 - x[1]],
        -INF,
        [0.3, 1],
        jac=lambda x: [[2 * x[0], 1], [2 * x[0], -1]],
        hess=hessians.get(constraint_hessian, constraint_hessian),
    )
    program = {
        "fun": rosen,
        "x0": [0.5, 0],
        "jac": rosen_der,
        "bounds": Bounds([0, -0.5], [1, 2]),
        "constraints": [LinearConstraint(sparse.csr_array([[1, 2]]), ub=1), parabolas],
        "options": {"sparse_jacobian": False},
    }
    result = minimize(**program, **second, method=InexactNewton())
    assert result.nhev == result.nit + 1
    assert result.constr_nhev[1] > 0 or constraint_hessian not in hessians
    parabolas.hess = hessians["dense"]
    reference = minimize(**program, **second, method="trust-constr", tol=1e-11)
    np.testing.assert_allclose(result.x, reference.x, atol=1e-5)
    np.testing.assert_allclose(result.v[1], reference.v[1], atol=1e-4)


@pytest.mark.parametrize("n", [5, 20_000])
def test_a_jacobian_that_is_an_operator_and_reuses_its_buffer(n):
    target, point = np.linspace(1, 2, n), np.empty(n)

    def jac(x):
        point[:] = x
        return LinearOperator((1, n), lambda v: 2 * point @ v, lambda w: 2 * w * point, dtype=float)

    result = minimize(
        lambda x: (x - target) @ (x - target),
        np.ones(n),
        jac=lambda x: 2 * (x - target),
        hessp=lambda x, p: 2 * p,
        constraints=[
            NonlinearConstraint(lambda x: x @ x, 1, 1, jac=jac),
            LinearConstraint(sparse.eye_array(1, n), 0, 0),
        ],
        method=InexactNewton(),
    )
    assert result.success
    np.testing.assert_allclose(result.x[1:], target[1:] / np.linalg.norm(target[1:]), rtol=1e-6)


@pytest.mark.parametrize("driver", DRIVERS)
def test_jac_true_evaluates_no_point_twice(driver):
    points, buffer = [], np.empty(3)

    def both(x, factor):
        points.append(x.tobytes())
        buffer[:] = factor * rosen_der(x)
        return factor * rosen(x), buffer

    program = on_a_sphere(fun=both, jac=True, args=(2,))
    result = minimize(**program, method=driver(), callback=lambda intermediate_result: None)
    assert len(set(points)) == len(points) == result.nfev
    assert_agrees(result, slsqp(program))


def test_the_three_forms_of_callback():
    def run(callback):
        return minimize(**on_a_sphere(), method=InexactNewton(), callback=callback)

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        if intermediate_result.nit == 2:
            raise StopIteration

    points = []
    result = run(points.append)
    assert len(points) == result.nit
    np.testing.assert_array_equal(points[-1], result.x)
    assert run(lambda x, default=None: x.fill(0) or default is None).nit == result.nit
    for stopped in run(stop), run(lambda x, state: state.nit == 2 and state.constr_violation < 9):
        assert (stopped.nit, stopped.success, stopped.status) == (2, False, 99)


def test_options(capsys):
    def run(**arguments):
        return minimize(**on_a_sphere(jac=rosen_der), method=VariableMetric(), **arguments)

    assert run(tol=1e-2).nit == run(options={"ftol": 1e-2}).nit < run(tol=1e-10).nit
    limited = run(options={"maxiter": 2.0, "xtol": 1e-8, "initial_tr_radius": 2, "disp": False})
    assert (limited.nit, limited.status, limited.success) == (2, 9, False)
    assert run(options={"max_time": 0}).result.status is Status.TIME_LIMIT
    assert not capsys.readouterr().out
    for options in {"disp": True}, {"verbose": 1}:
        run(options=options)
        assert "CONVERGED" in capsys.readouterr().out
    with pytest.warns(OptimizeWarning, match="Unknown solver options: max_iter") as caught:
        run(options={"max_iter": 3})
    assert caught[0].filename == __file__


def test_nothing_of_the_users_is_changed_and_fixed_variables_stay(general):
    def fun(x):
        assert x[1] == 2
        value = rosen(x)
        x[:] = np.nan
        return np.array([value])

    x0, bounds = np.array([3, 2, 0], dtype=np.float32), np.array([[0, 5], [2, 2], [0, 3]])
    result = minimize(fun, x0, bounds=bounds, method=general)
    assert result.x == pytest.approx([1.41369616, 2, 3], abs=1e-5)
    assert x0.tolist() == [3, 2, 0]


def test_differences_beside_the_edge_of_the_domain():
    def fun(x):
        return np.nan if x[0] < 0 or x[1] > 0 else (x[0] - 1) ** 2 + (x[1] + 1) ** 2

    assert minimize(fun, [0, 0], method=VariableMetric()).x == pytest.approx([1, -1])


def test_differences_are_refused_for_many_variables_unless_the_pattern_is_given():
    n = 3000
    chain = NonlinearConstraint(lambda x: x[::2] ** 3 + x[1::2], 2, 2)
    program = {"fun": lambda x: (x - 1) @ (x - 1), "x0": np.full(n, 0.8), "constraints": chain}
    with pytest.raises(ValueError, match=r"^jac: missing, .* at most 1,000 variables, not 3,000"):
        minimize(**program, method=InexactNewton())
    program |= {"jac": lambda x: 2 * (x - 1), "bounds": [(0.8, None)]}
    with pytest.raises(ValueError, match=r"constraints\[0\]\.jac: .* finite_diff_jac_sparsity"):
        minimize(**program, method=InexactNewton())
    chain.finite_diff_jac_sparsity = sparse.kron(sparse.eye_array(n // 2), [[1, 1]])
    result = minimize(**program, method=InexactNewton())
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
    assert result.constr_nfev[0] <= 20 * (result.nit + 1)


def test_contradictory_constraints_are_no_success(general):
    constraints = [{"type": "ineq", "fun": lambda x: [x[0] - 1, -x[0]]}]
    result = minimize(lambda x: x @ x, [2, 2], constraints=constraints, method=general)
    assert not result.success
    assert result.constr_violation >= 0.49


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": {"type": "le", "fun": sum}}, r"constraints\[0\]\['type'\]: expected one"),
        ({"constraints": [{"type": "eq"}]}, r"constraints\[0\]\['fun'\]: expected a function"),
        ({"constraints": sum}, r"constraints\[0\]: expected a dict"),
        ({"constraints": LinearConstraint([1, 1], 0)}, r"\[0\]\.A: expected shape \(1, 3\)"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], 1)}, r"\(lb, ub\): expected scalars"),
        ({"constraints": NonlinearConstraint(sum, 0, 0, jac=sum)}, r"\[0\]\.jac: expected shape"),
        ({"bounds": [(0, 1)] * 2}, "bounds: expected scalars or 3 entries"),
        ({"bounds": (0, 1)}, "bounds: expected a scipy.optimize.Bounds, or a pair"),
        ({"bounds": [(1, 0)] * 3}, "bounds: expected lower ≤ upper"),
        ({"fun": lambda x: x}, "fun: expected a scalar"),
        ({"jac": sum}, r"jac: expected shape \(3,\)"),
        ({"options": {"maxiter": -1}}, "maxiter: expected"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(**on_a_sphere(**changes), method=InexactNewton())


def test_keep_feasible_is_not_ignored_in_silence():
    constraint = LinearConstraint([1, 1, 1], ub=2, keep_feasible=True)
    with pytest.warns(OptimizeWarning, match="keep_feasible is ignored") as caught:
        minimize(**on_a_sphere(constraints=constraint), method=InexactNewton())
    assert caught[0].filename == __file__


def bowl(x):
    return (x - 3) @ (x - 3)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: round(bowl(x), 0),
        lambda x: round(bowl(x) / 100, 1),  # no step of the differences leaves the first stair
        lambda x: 1 + (x[0] - 3) ** 2 + round((x[1] - 3) ** 2, 3),
    ],
)
def test_a_rounded_objective_is_no_success(driver, fun):
    result = minimize(fun, [0, 0], method=driver())
    assert (result.success, result.status, result.result.status) == (False, 8, Status.STALLED)
    assert result.message.startswith("fun moves in jumps")


def test_a_rounded_constraint_is_no_success():
    circle = {"type": "eq", "fun": lambda x: np.floor(1e3 * (x @ x - 2) + 1e-3)}
    result = minimize(lambda x: x[0], [-1.4, -0.2], constraints=circle, method=InexactNewton())
    assert not result.success
    assert result.message.startswith("constraints[0].fun moves in jumps")


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: 1.0, {}),
        (lambda x: (x[0] - 3) ** 2, {}),
        (lambda x: max(0, 3 - x[0]) ** 2 + max(0, 1 - x[1]) ** 2, {}),
        (lambda x: (1e4 + rosen(x)) - 1e4, {}),
        (lambda x: round(bowl(x), 12), {}),
        (lambda x: round(bowl(x), 6), {"eps": 1e-2, "ftol": 1e-4}),
    ],
)
def test_flat_parts_and_harmless_rounding_are_not_taken_for_jumps(fun, options):
    result = minimize(fun, [0, 0], method=PiecewiseLineSearch(), options=options)
    assert result.success
    assert result.fun == pytest.approx(min(fun(np.ones(2)), fun(np.full(2, 3))), abs=1e-6)


def test_differences_that_step_over_a_pole_are_no_success():
    with np.errstate(divide="ignore"):
        result = minimize(lambda x: np.log(x[0]), [1], bounds=[(0, None)], method=InexactNewton())
    assert not result.success
