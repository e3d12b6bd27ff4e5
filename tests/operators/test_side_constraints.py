"""Constraints beside the PDE, against SciPy's SLSQP."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from inexact_sqp import InexactNewton, PiecewiseLineSearch, ReducedSecant, Status, check_derivatives
from operators import autodiff, gallery
from tests.operators.rods import ON_CONTROL, ON_STATE, SIZE, STIFFNESS, TARGET, H, heated, slsqp


def energy(factor=2, **second):
    """∫ u² ≤ 200."""
    return NonlinearConstraint(
        lambda x: ON_CONTROL @ x**2, -np.inf, 200, lambda x: factor * ON_CONTROL * x[None], **second
    )


MEAN = LinearConstraint(ON_STATE, ub=0.7)
SLOPES = np.diff(np.eye(SIZE, 2 * SIZE), axis=0) / H
SIDES = {
    "mean state": [MEAN],
    "lower limit": [LinearConstraint(ON_STATE, lb=1.6)],
    "inactive": [LinearConstraint(ON_CONTROL, -100, 100)],
    "equality": [LinearConstraint(ON_CONTROL, 5, 5)],
    "nonlinear, with hess": [energy(hess=lambda x, v: sparse.diags_array(2 * v * ON_CONTROL))],
    "nonlinear": [energy()],
    "mixed": [LinearConstraint(ON_STATE - ON_CONTROL / 10, 0, 0), energy(), MEAN],
    "stresses": [
        NonlinearConstraint(
            lambda x: (SLOPES @ x) ** 2, -np.inf, 9, lambda x: 2 * (SLOPES @ x)[:, None] * SLOPES
        )
    ],
    "over a hundred": [LinearConstraint(np.random.default_rng(0).normal(size=(120, 48)), ub=30)],
}


@cache
def optimum(name):
    return slsqp(*heated(), SIDES[name.removesuffix(", with hess")])


@pytest.mark.parametrize(
    ("name", "left_out"),
    [*product(SIDES, [None]), *product(["mixed"], ["hessian", "regularization"])],
)
def test_the_optimum_is_slsqps(name, left_out):
    problem, x0 = heated(side_constraints=SIDES[name], **{left_out: None} if left_out else {})
    result = InexactNewton().solve(problem, x0)
    assert result.success
    assert result.fun == pytest.approx(optimum(name), rel=1e-6)


def test_a_rows_multiplier_follows_the_adjoint_state_and_is_its_price():
    results = [
        InexactNewton().solve(*heated(side_constraints=LinearConstraint(ON_STATE, ub=limit)))
        for limit in (0.699, 0.7, 0.701)
    ]
    assert results[1].multipliers.size == SIZE + 1
    price = (results[0].fun - results[2].fun) / 0.002
    assert results[1].multipliers[-1] == pytest.approx(price, rel=1e-4)


@pytest.mark.parametrize(("grid", "dim"), [(63, 2), (15, 3)])
def test_an_integral_inequality_costs_a_few_iterations(grid, dim):
    row = np.repeat([1 / (grid + 1) ** dim, 0], grid**dim)
    limit = row @ InexactNewton().solve(*gallery.semilinear_control(grid, dim)).x / 2
    side = LinearConstraint(row, ub=limit)
    result = InexactNewton().solve(*gallery.semilinear_control(grid, dim, side_constraints=side))
    assert result.success
    assert row @ result.x == pytest.approx(limit)
    assert result.nit <= 12
    assert result.inner_iterations <= 45


def test_a_checkpoint_resumes(tmp_path):
    model, path = heated(side_constraints=SIDES["mixed"]), tmp_path / "solve"
    assert not InexactNewton(max_iterations=4).solve(*model, checkpoint=path).success
    resumed = InexactNewton().solve(*model, checkpoint=path)
    assert resumed.success
    assert resumed.fun == pytest.approx(optimum("mixed"), rel=1e-6)
    assert resumed.nit <= InexactNewton().solve(*model).nit + 2


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_autodiff_differentiates_a_row(library):
    convert = pytest.importorskip("jax.numpy" if library == "jax" else "torch").asarray
    cast = np.asarray if library == "jax" else convert  # JAX would round to float32
    stiffness, target = cast(STIFFNESS.toarray()), cast(TARGET)
    problem, x0 = autodiff.pde_problem(
        library,
        objective=lambda y, u: H / 2 * ((y - target) ** 2 + 1e-3 * u**2).sum(),
        residual=lambda y, u: stiffness @ y + H * (y**3 - u),
        state=np.zeros(SIZE),
        control=np.zeros(SIZE),
        side_constraints=NonlinearConstraint(lambda x: H * (x[SIZE:] ** 2).sum(), -np.inf, 200),
    )
    result = InexactNewton().solve(problem, x0)
    assert result.success
    assert result.fun == pytest.approx(optimum("nonlinear"), rel=1e-6)


def test_check_derivatives_finds_a_wrong_row():
    x = np.linspace(1, 2, 2 * SIZE)
    assert check_derivatives(heated(side_constraints=SIDES["mixed"])[0], x).ok
    report = check_derivatives(heated(side_constraints=[MEAN, energy(factor=3)])[0], x)
    assert f"row {SIZE + 1} has" in str(report)
    wrong = energy(hess=lambda x, v: sparse.diags_array(v * ON_CONTROL))
    assert "Wrong: hessian" in str(check_derivatives(heated(side_constraints=wrong)[0], x))


@pytest.mark.parametrize("driver", [ReducedSecant, PiecewiseLineSearch])
@pytest.mark.parametrize("name", ["mean state", "equality"])
def test_the_reduced_drivers_refuse_by_name(driver, name):
    with pytest.raises(ValueError, match=f"side_constraints: {driver.__name__} takes no"):
        driver().solve(*heated(side_constraints=SIDES[name]))


def test_rows_that_contradict_each_other_are_infeasible():
    result = InexactNewton().solve(*heated(side_constraints=[MEAN, *SIDES["lower limit"]]))
    assert result.status is Status.INFEASIBLE
    assert "side_constraints[0] by" in result.message
    assert "side_constraints[1] by" in result.message


def test_a_side_row_is_named_within_its_constraint():
    rows = LinearConstraint([ON_CONTROL, ON_CONTROL], [-9, 5], np.inf)
    result = InexactNewton().solve(*heated(side_constraints=[MEAN, rows], control_bounds=(0, 1)))
    assert "violated: row 1 of side_constraints[1] by" in result.message


@pytest.mark.parametrize(
    ("side", "error", "words"),
    [
        ({"type": "eq"}, TypeError, "side_constraints: expected a scipy.optimize"),
        ([MEAN, LinearConstraint(np.ones(SIZE))], ValueError, r"\[1\].A: expected 48 columns"),
        (LinearConstraint(np.nan * ON_STATE), ValueError, "A: expected finite entries"),
        (NonlinearConstraint(np.sum, 0, 1), TypeError, "jac: expected a function"),
        (NonlinearConstraint(np.sum, 0, 1, np.diag), ValueError, r"jac\(x\): expected"),
        (LinearConstraint(ON_STATE, ub=1, keep_feasible=True), ValueError, "keep_feasible"),
        (LinearConstraint(ON_STATE, 1, 0), ValueError, "side_constraints"),
    ],
)
def test_bad_input_is_named(side, error, words):
    with pytest.raises(error, match=words):
        InexactNewton().solve(*heated(side_constraints=side))


@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_a_steep_side_row_does_not_rule_the_steps(unit):
    free = InexactNewton().solve(*gallery.semilinear_control(31)).x
    weights = np.repeat([0, 1 / unit / 32**2], 31**2)
    limit = 0.5 * weights @ free**2
    effort = NonlinearConstraint(
        lambda x: weights @ x**2,
        -np.inf,
        limit,
        lambda x: 2 * weights * x,
        lambda x, v: sparse.diags_array(2 * v[0] * weights),
    )
    result = InexactNewton().solve(*gallery.semilinear_control(31, side_constraints=effort))
    assert (result.success, result.nit <= 12, result.inner_iterations <= 45) == (True,) * 3
    assert weights @ result.x**2 == pytest.approx(limit, rel=1e-6)
