"""`.ci/fenicsx` installs DOLFINx and runs these."""

from unittest import mock

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

pytest.importorskip("dolfinx")

import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem
from dolfinx.fem import petsc
from ufl import dx, grad, inner

from benchmarks.__main__ import main
from inexact_sqp import InexactNewton, ReducedSecant, check_derivatives
from operators.fenicsx import pde_problem
from tests.fenicsx import models


def solved(model, driver=None, **options):
    problem, x0 = pde_problem(**model)
    result = (driver or InexactNewton(tol=1e-10)).solve(problem, x0, **options)
    assert result.success, result.message
    return problem, result


def assert_optimal(model, result):
    """DOLFINx's own forward solves confirm the state, and find no slope in the control."""
    y, u = model["state"].x.array, model["control"].x.array
    ours, optimum, evaluate = y.copy(), u.copy(), models.reduced_objective(model)
    assert evaluate() == pytest.approx(result.fun, rel=1e-8)
    np.testing.assert_allclose(ours, y, atol=1e-7)
    step, values = 1e-3 * np.random.default_rng(0).normal(size=u.size), []
    for length in range(-2, 3):
        u[:] = optimum + length * step
        values.append(evaluate())
    _, slope, curvature, *_ = np.polynomial.polynomial.polyfit(range(-2, 3), values, 4)
    assert abs(slope) < 1e-2 * abs(curvature)


@pytest.mark.parametrize("name", models.FREE)
def test_the_derivatives_and_the_optimum_are_right(name):
    model = models.FREE[name]()
    problem, x0 = pde_problem(**model)
    assert check_derivatives(problem, x0 + 0.1).ok
    assert not model["control"].x.array.any()
    _, result = solved(model)
    assert result.inner_iterations <= 60
    assert_optimal(model, result)


def test_the_poisson_example_finds_the_analytic_control():
    names = models.example("poisson")
    exact = 2 * np.pi**2 * names["d"] / (1 + 4e-6 * np.pi**4)
    assert models.integral((names["u"] - exact) ** 2 * dx) ** 0.5 < 8.3e-3  # first order in h
    assert names["result"].inner_iterations <= 20


def test_the_stokes_example_finds_dolfin_adjoints_optimum():
    names = models.example("stokes")
    assert names["result"].fun == pytest.approx(19.8909, rel=1e-3)  # on another mesh
    assert names["problem"].controls == 160  # those on the cylinder
    assert names["result"].inner_iterations <= 30


def test_the_topology_example_finds_a_design_that_beats_its_neighbours():
    names = models.example("topology")
    density, result = names["density"], names["result"]
    bcs = [fem.dirichletbc(0.0, names["cooled"], names["V"])]
    model = models.posed(names["J"], names["F"], names["T"], density, bcs)
    evaluate, design = models.reduced_objective(model), density.x.array.copy()
    assert result.success
    assert evaluate() == pytest.approx(result.fun, rel=1e-7)
    assert models.integral(density * dx) == pytest.approx(0.4)
    for other in 0.4, 0.4 * names["V"].tabulate_dof_coordinates()[:, 0] + 0.2:  # of that volume
        density.x.array[:] = design + 1e-3 * (other - design)
        assert evaluate() > result.fun
    density.x.array[:] = 0.4
    assert evaluate() > 10 * result.fun


def test_bounds_and_side_constraints_agree_with_slsqp():
    model = models.limited()
    problem, result = solved(model)
    y, u = model["state"], model["control"]
    space, (bc,) = u.function_space, model["bcs"]
    a, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    M, K = (
        fem.assemble_matrix(fem.form(f * dx)).to_dense() for f in (a * v, inner(grad(a), grad(v)))
    )
    free = np.delete(np.arange(len(M)), bc.dof_indices()[0])
    S = np.zeros_like(M)  # y = S u + 0.5
    S[free] = np.linalg.solve(K[np.ix_(free, free)], M[free])
    points = space.tabulate_dof_coordinates().T
    target = np.sin(3 * points[0]) + points[1] - 0.5
    peer = minimize(
        lambda w: 1e3 * (S @ w - target) @ M @ (S @ w - target) + w @ M @ w,
        np.ones(len(M)),
        jac=lambda w: 2e3 * (S @ w - target) @ M @ S + 2 * M @ w,
        bounds=[(-height, 6) for height in points[1]],
        constraints=[
            LinearConstraint(M.sum(0), 1, 1),
            LinearConstraint(S[free], ub=0.6),
            NonlinearConstraint(lambda w: (S @ w + 0.5) @ M @ (S @ w + 0.5), -np.inf, 0.7),
        ],
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert result.fun == pytest.approx(peer.fun / 1e3, rel=1e-7)
    np.testing.assert_allclose(u.x.array, peer.x, atol=1e-3)
    assert (result.multipliers[problem.states :] > 1e-2).all()
    assert models.integral(y**2 * dx) == pytest.approx(0.7)


def test_bounds_by_component_leave_prescribed_values_alone():
    model = models.elasticity() | {"state_bounds": ([-1, 0.05], None), "control_bounds": (0, 0.2)}
    problem, _ = solved(model)
    assert np.isinf(problem.bounds[0]).sum() == 8  # on the roller
    assert model["state"].x.array[1::2].min() == 0.05
    assert model["control"].x.array.max() == pytest.approx(0.2)


def test_bounds_by_component_of_a_mixed_space():
    domain = models.poisson(2)["state"].function_space.mesh
    parts = [element("Lagrange", "triangle", 2, shape=(2,)), element("Lagrange", "triangle", 1)]
    space = fem.functionspace(domain, mixed_element(parts))
    y, u, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    model = {"objective": y**2 * dx, "residual": inner(y - u, v) * dx, "state": y, "control": u}
    problem, _ = pde_problem(**model, state_bounds=(None, [None, 3, 400]))
    y.x.array[:] = problem.split(problem.bounds[1])[0]
    for part, bound in (y.sub(0).sub(0), np.inf), (y.sub(0).sub(1), 3), (y.sub(1), 400):
        assert (part.collapse().x.array == bound).all()
    with pytest.raises(ValueError, match="each of the 3 components"):
        pde_problem(**model, state_bounds=(None, [3, 400]))


def test_the_adjoint_is_a_function():
    model = models.poisson()
    problem, _ = solved(model)
    u = model["control"].x.array  # 2αu = the adjoint
    np.testing.assert_allclose(problem.adjoint.x.array, 2e-3 * u, atol=1e-9)
    assert u.any()


def test_forms_are_compiled_once_and_constant_matrices_assembled_once():
    problem, x0 = pde_problem(**models.poisson())
    with (
        mock.patch.object(fem, "form") as compiled,
        mock.patch.object(petsc, "create_matrix") as created,
        mock.patch.object(petsc, "assemble_matrix", wraps=petsc.assemble_matrix) as assembled,
    ):
        for _ in range(2):
            assert InexactNewton().solve(problem, x0).nit > 1
    assert compiled.call_count == created.call_count == 0
    matrices = [id(call.args[0]) for call in assembled.call_args_list]
    assert len(matrices) == len(set(matrices)) > 0


def test_changed_constants_conditions_and_meshes_count_in_the_next_solve():
    model = models.poisson()
    problem, result = solved(model)
    (alpha,) = model["objective"].constants()
    changes = alpha.value, model["bcs"][0].g.value, model["state"].function_space.mesh.geometry.x
    for array in changes:
        array *= 0.5
        before, result = result.fun, InexactNewton(tol=1e-10).solve(problem, result)
        assert result.success
        assert result.fun != pytest.approx(before, rel=1e-3)
        assert_optimal(model, result)


def test_a_callback_can_assign_and_an_exception_loses_nothing():
    model = models.reaction()
    problem, x0 = pde_problem(**model)
    with pytest.raises(ZeroDivisionError):
        InexactNewton().solve(problem, x0, callback=lambda iterate: 1 / 0)
    assert not model["state"].x.array.any()

    def watch(iterate):
        problem.assign(iterate)
        assert models.integral(model["objective"]) == pytest.approx(iterate.fun, rel=1e-12)

    model["control"].x.array[:] = 7
    assert InexactNewton().solve(problem, x0, callback=watch).success
    assert (model["control"].x.array == 7).sum() == 128  # on the half that it does not reach


@pytest.mark.parametrize("way", ["no Hessian", "reduced", "no regularization", "own forms"])
def test_keywords_and_other_drivers(way):
    model = models.reaction() if way == "no Hessian" else models.elasticity()
    space = model["state"].function_space
    a, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = {
        "regularization": 2e-2 * inner(a, v) * ufl.ds,
        "state_matrix": 2 * inner(grad(a), grad(v)) * dx,
    }
    keywords = {"no Hessian": {"hessian": None}, "no regularization": {"regularization": None}}
    driver = ReducedSecant(tol=1e-10) if way == "reduced" else None
    _, result = solved(model | (keywords | {"own forms": forms}).get(way, {}), driver)
    assert_optimal(model, result)


@pytest.mark.parametrize("cost", ["variation", "edges", "double well", "jumps", "facet gradient"])
def test_costs_that_are_no_mass_matrix(cost):
    square, y, v, bcs = models.scalar()
    u = fem.Function(fem.functionspace(square, ("DG", 0) if cost == "jumps" else ("Lagrange", 1)))
    slope, source = inner(grad(u), grad(u)), ufl.ds if cost == "facet gradient" else dx
    term = {
        "variation": ufl.sqrt(slope + 1e-2) * dx(square),
        "edges": (ufl.ln(1 + 9 * slope) + slope) * dx(square),
        "double well": (slope / 100 + (u**2 - 1) ** 2) * dx,
        "jumps": ufl.jump(u) ** 2 * ufl.dS,
        "facet gradient": (u**2 + slope) * ufl.ds,
    }[cost]
    objective = (y - ufl.SpatialCoordinate(square)[1]) ** 2 * dx + 1e-3 * term
    model = models.posed(objective, inner(grad(y), grad(v)) * dx - u * v * source, y, u, bcs)
    assert_optimal(model, solved(model)[1])


def mistakes():
    model, mixed = models.poisson(), models.darcy()
    y, u, residual = model["state"], model["control"], model["residual"]
    space, other = y.function_space, fem.functionspace(y.function_space.mesh, ("Lagrange", 2))
    v, dofs = ufl.TestFunction(space), np.arange(2, dtype=np.int32)
    nowhere = models.measure("ds", space.mesh, dofs[:0])
    changes = {
        "objective: expected a UFL form, got Power. Multiply": {"objective": y**2},
        "objective: expected a form with no test": {"objective": residual},
        "residual: expected a form with a test function only": {
            "residual": ufl.TrialFunction(space) * v * dx
        },
        "residual: expected arguments in": {"residual": y * u * ufl.TestFunction(other) * dx},
        "in which the control appears": {"residual": y * v * dx},
        "derivative in the control is zero": {"residual": (y - ufl.sign(u)) * v * dx},
        "control: its integrals cover no": {
            "objective": y**2 * dx,
            "residual": y * v * dx + u * v * nowhere,
        },
        "control: expected a dolfinx.fem.Function, got list": {"control": [u]},
        "control: expected another": {"control": y},
        "state: expected a whole Function": mixed | {"state": mixed["state"].sub(1)},
        r"Use ufl.split\(state\)": mixed | {"objective": mixed["state"].sub(1) ** 2 * dx},
        "bcs: expected a list": {"bcs": model["bcs"][0]},
        "expected a condition on the state's space": {"bcs": [fem.dirichletbc(0.0, dofs, other)]},
        "by Nitsche's method": {"bcs": [fem.dirichletbc(u, dofs)]},
        "control_bounds: expected a Function in": {"control_bounds": (fem.Function(other), None)},
        "state_bounds: expected a Function, a number": {"state_bounds": (np.zeros(5), None)},
        r"side_constraints\[0\]: expected \(form": {"side_constraints": [u * dx]},
        r"side_constraints\[0\]: expected lower ≤": {"side_constraints": (u * dx, 1, 0)},
        r"side_constraints\[0\]: its integrals cover no": {
            "side_constraints": (u * nowhere(7), 0, 1)
        },
        "regularization: expected a form with a test and a trial": {"regularization": u**2 * dx},
        "comm: it comes from": {"comm": None},
    }
    return [pytest.param(model | change, words, id=words) for words, change in changes.items()]


@pytest.mark.parametrize(("model", "words"), mistakes())
def test_a_mistake_is_named(model, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pde_problem(**model)


def test_the_benchmark_solves_one_model_in_both_ways(capsys):
    assert main(["fenicsx", "--grid", "16", "--repeats", "1"]) == 0
    assert capsys.readouterr().out.count("| 737 |") == 2
