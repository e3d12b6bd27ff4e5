"""HS numbers and their optima are Hock and Schittkowski's (1981)."""

import sys
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

from inexact_sqp import InexactNewton, Problem, Status, VariableMetric
from operators import gallery
from tests.problems import PUBLISHED, altered, circle, quadratic, random_quadratic, scaled

UPDATES = ["lagrangian", "augmented-lagrangian", "augmented-scale", "structured", "damped"]
DIRECTIONS = ["auto", "l1", "xi", "xi-band", "linf", "reqp"]


def hs71():
    problem = Problem(
        objective=lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        gradient=lambda x: (
            x[0] * x[3] * np.array([1, 1, 1, 0]) + [x[3] * x[:3].sum(), 0, 1, x[0] * x[:3].sum()]
        ),
        constraints=lambda x: [x.prod(), x @ x],
        jacobian=lambda x: [x.prod() / x, 2 * x],
        bounds=(1, 5),
        constraint_bounds=([25, 40], [np.inf, 40]),
    )
    return problem, [1, 5, 5, 1], [1, 4.7429994, 3.8211503, 1.3794082]


def indefinite():
    """The minimum is at 0 with λ = 0, where ∇²L has the eigenvalues −3.2, 1.1 and 3.1."""
    w = np.array([[1.0, 0.3, 0.5], [0.3, 3, -0.7], [0.5, -0.7, -3]])
    return Problem(
        objective=lambda x: x @ w @ x / 2 + (x**4).sum(),
        gradient=lambda x: w @ x + 4 * x**3,
        constraints=lambda x: [np.sinh(x[2]) - x[0] ** 2 - x[0] * x[1]],
        jacobian=lambda x: [[-2 * x[0] - x[1], -x[0], np.cosh(x[2])]],
    )


def iterates(driver, problem, x0):
    found = []
    return driver.solve(problem, x0, callback=lambda iterate: found.append(iterate.x)), found


@pytest.mark.parametrize("memory", [None, 5])
@pytest.mark.parametrize("update", UPDATES)
def test_published_optima(update, memory):
    for make in [*PUBLISHED, hs71]:
        problem, x0, solution = make()
        result = VariableMetric(update=update, memory=memory).solve(problem, x0)
        assert result.success and np.allclose(result.x, solution, atol=1e-5)
        assert result.counts.hessian == 0


@pytest.mark.parametrize("radius", [None, 0.1])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_directions_and_the_box(direction, radius):
    for make in (PUBLISHED[1], hs71):
        problem, x0, solution = make()
        result, path = iterates(
            VariableMetric(direction=direction, trust_radius=radius), problem, x0
        )
        assert result.success and np.allclose(result.x, solution, atol=1e-5)
        assert radius is None or np.abs(path[0] - x0).max() <= 1.5 * radius


def test_the_box_grows_after_whole_steps():
    bowl = Problem(objective=lambda x: x @ x / 2, gradient=lambda x: x)
    result, path = iterates(VariableMetric(trust_radius=1.0), bowl, [100.0])
    assert result.success and np.allclose(np.ravel(path[:4]), [99, 97, 93, 85])


@pytest.mark.parametrize(
    ("update", "scale"),
    [
        *((u, s) for u in ("augmented-scale", "structured") for s in ("bfgs", "dfp")),
        ("augmented-lagrangian", "bfgs"),
        ("lagrangian", "psb"),
        ("damped", "bfgs"),
    ],
)
@pytest.mark.parametrize("given", [True, False])
def test_superlinear_convergence_with_an_indefinite_hessian(update, scale, given):
    """Tapia's Theorems 7.2 and 7.3, with C = 6 and with the automatic C."""
    penalty = 6.0 if given and update not in ("lagrangian", "damped") else None
    options = {"tol": 1e-14, "stopping": "published"}  # so that no Newton step comes last
    driver = VariableMetric(update=update, scale=scale, augmentation=penalty, **options)
    result, path = iterates(driver, indefinite(), [0.2, -0.15, 0.2])
    errors = np.linalg.norm(path, axis=1)
    rates = errors[1:] / errors[:-1]
    assert result.success and result.nit < 40
    assert rates[-2:].max() < 0.05 and rates[-3:].min() < 0.01 * rates[:3].max()


@pytest.mark.parametrize("bounds", [None, (-1e3, 1e3)])
def test_proposition_3_1_the_penalty_term_changes_no_iterate(bounds):
    problem, matrix, solution = random_quadratic(0, 6, 2, indefinite=True)
    w, a = matrix[:6, :6], matrix[6:, :6]
    for c in (0.0, 1.0, 50.0):  # B₀ is indefinite for the first
        first = altered(problem, metric=w + c * a.T @ a, bounds=bounds)
        driver = VariableMetric.paper(max_iterations=1, update="augmented-scale")
        assert np.allclose(iterates(driver, first, np.zeros(6))[1][0], solution[:6], atol=1e-9)


@pytest.mark.parametrize("radius", [None, 1.0])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_powells_inconsistent_linearization(direction, radius):
    """x ≤ 1 and x² ≥ 0 give 3 + d ≤ 1 and 9 + 6d ≥ 0 at x = 3."""
    problem = Problem(
        objective=lambda x: (x[0] - 2) ** 2,
        gradient=lambda x: 2 * (x - 2),
        constraints=lambda x: [x[0], x[0] ** 2],
        jacobian=lambda x: [[1], [2 * x[0]]],
        constraint_bounds=([-np.inf, 0], [1, np.inf]),
    )
    result, path = iterates(VariableMetric(direction=direction, trust_radius=radius), problem, [3])
    assert result.success and np.allclose([*result.x, *result.multipliers], [1, 2, 0], atol=1e-6)
    assert result.history[1].test == direction.replace("auto", "reqp").removesuffix("-band")
    if direction == "xi" and radius is None:  # ξ̃ = 3/4, and 0.9 of it asks for d ≤ −1.35
        assert 1.5 - 1e-9 <= path[0][0] <= 1.65 + 1e-9


def test_inconsistent_equalities_fall_back_without_the_qp_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "daqp", None)
    result = VariableMetric().solve(circle(), [0.0, 0.0])  # where A = 0
    assert result.success and result.history[1].test == "reqp" and np.allclose(result.x, -1)
    with pytest.raises(ImportError, match="extra `qp`"):
        VariableMetric().solve(*hs71()[:2])


@pytest.mark.parametrize("seed", range(8))
def test_convex_programs_against_slsqp(seed):
    rng = np.random.default_rng(seed)
    root, g, a = rng.normal(size=(8, 8)), 5 * rng.normal(size=8), rng.normal(size=(6, 8))
    a[5] = 2 * a[0]  # a repeated equality
    inside = rng.uniform(-1, 1, 8)
    width = np.array([0, 0, 0.5, 1, np.inf, 0])
    sides = a @ inside - width, a @ inside + np.minimum(width, 1)
    lower, upper = np.r_[inside[0], [-1.0] * 7], np.r_[inside[0], [1.0] * 6, np.inf]
    smooth, seen = quadratic(root @ root.T + np.eye(8), g, a, 0), []

    def objective(x):
        seen.append(x)
        return smooth.objective(x)

    problem = altered(smooth, objective=objective, bounds=(lower, upper), constraint_bounds=sides)
    result = VariableMetric().solve(problem, 3 * rng.normal(size=8))
    peer = minimize(
        smooth.objective,
        inside,
        jac=smooth.gradient,
        bounds=list(zip(lower, upper, strict=True)),
        constraints=[LinearConstraint(a[k], sides[0][k], sides[1][k]) for k in range(5)],
        tol=1e-13,
    )
    assert result.success and np.allclose(result.x, peer.x, atol=1e-5)
    residual = smooth.gradient(result.x) + result.multipliers @ a + result.bound_multipliers
    assert np.abs(residual).max() < 1e-6
    assert ((lower <= seen) & (seen <= upper)).all()


@pytest.mark.parametrize(("f", "c"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1e-6, 1e6)])
def test_units_do_not_matter(f, c):
    for make in PUBLISHED:
        problem, x0, solution = make()
        result = VariableMetric().solve(scaled(problem, f, c), x0)
        assert result.success and np.allclose(result.x, solution, atol=1e-5)


@pytest.mark.parametrize("bounds", [None, (-5, 5)])
def test_statuses(bounds):
    driver = VariableMetric()
    nowhere = altered(circle(), constraints=lambda x: [x @ x + 1], bounds=bounds)
    assert driver.solve(nowhere, [2.0, 1.0]).status is Status.INFEASIBLE
    wrong = altered(circle(), gradient=lambda x: [1 + x[1], -3], bounds=bounds)
    assert not driver.solve(wrong, [2.0, 1.0]).success
    downhill = Problem(
        objective=lambda x: -x[0],
        gradient=lambda x: [-1, 0],
        constraints=lambda x: [x[0] - x[1]],
        jacobian=lambda x: [[1, -1]],
        bounds=bounds and (0, None),
    )
    assert driver.solve(downhill, [1.0, 1.0]).status is Status.UNBOUNDED


@pytest.mark.parametrize("bounds", [None, (-9, 9)])
@pytest.mark.parametrize(
    "driver", [VariableMetric(), InexactNewton(hessian_approximation="limited-memory")], ids=repr
)
def test_stiff_directions_do_not_hide_a_flat_one(driver, bounds):
    w = np.array([1, 3e11, 1e12])
    problem = Problem(
        objective=lambda x: 1 + w @ (x - 1) ** 2 / 2, gradient=lambda x: w * (x - 1), bounds=bounds
    )
    result = driver.solve(problem, [2.0, 0.3, 1.8])
    assert result.success and np.allclose(result.x, 1, atol=1e-4)


def test_a_faint_slope_without_curvature_is_followed():
    cost = np.array([1e-6, 1e3])
    problem = Problem(
        objective=lambda x: cost @ x, gradient=lambda x: cost, bounds=([-1e6, 0], [1e308, 5])
    )
    result = VariableMetric().solve(problem, [1.0, 1.0])
    assert result.success and result.fun == pytest.approx(-1)


def test_a_pole_at_a_bound_is_no_solution():
    problem = Problem(
        objective=lambda x: np.log(x[0]) if x[0] else -np.inf,
        gradient=lambda x: 1 / x,
        bounds=(0, None),
    )
    assert not VariableMetric().solve(problem, [1.0]).success


def test_starts_at_the_solution():
    free = Problem(objective=rosen, gradient=rosen_der)
    for problem, x0 in ((free, [-1.2, 1]), hs71()[:2], (circle(), [1.0, -2.0])):
        first = VariableMetric().solve(problem, x0)
        for start in (first, first.x):
            again = VariableMetric().solve(problem, start)
            assert again.success and again.nit <= 8 and np.allclose(again.x, first.x, atol=1e-6)


def test_equalities_stay_matrix_free():
    n = 20_000
    target, weights = np.sin(np.arange(n)) + 2, np.repeat(np.linspace(1, 2, n // 2), 2)

    def jacobian(x):  # of x₂ᵢ² + x₂ᵢ₊₁² = 1
        return LinearOperator(
            (n // 2, n),
            lambda v: 2 * (x * v).reshape(-1, 2).sum(axis=1),
            lambda v: 2 * x * np.repeat(v, 2),
            dtype=float,
        )

    problem = Problem(
        objective=lambda x: weights @ (x - target) ** 2 / 2,
        gradient=lambda x: weights * (x - target),
        constraints=lambda x: (x * x).reshape(-1, 2).sum(axis=1) - 1,
        jacobian=jacobian,
    )
    tracemalloc.start()
    result = VariableMetric().solve(problem, np.ones(n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pairs = target.reshape(-1, 2)
    assert result.success and "limited-memory" in result.method and peak < 200 * 8 * n
    assert np.allclose(result.x, (pairs / np.hypot(*pairs.T)[:, None]).ravel(), atol=1e-6)
    with pytest.raises(ValueError, match="at most 3,000"):
        VariableMetric().solve(altered(problem, bounds=(0, 9)), np.ones(n))


def test_a_pde_problem_lends_its_preconditioner():
    problem, x0 = gallery.semilinear_control(grid=15)
    result = VariableMetric(max_iterations=100).solve(problem, x0)
    assert result.success and result.inner_iterations < 25 * result.nit
    assert result.counts.hessian == 0


@pytest.mark.parametrize(
    "options",
    [{"direction": "qp"}, {"memory": "all"}, {"trust_radius": 0}, {"initial_hessian": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}:"):
        VariableMetric(**options)
