"""Convection and Burgers against Ipopt, on models written point by point from their equations."""

import itertools

import numpy as np
import pytest

from inexact_sqp import InexactNewton
from operators import gallery


def ipopt(shape, build):
    """f, x and λ for the objective and equations that `build` makes of y(point) and u(point)."""
    casadi = pytest.importorskip("casadi")
    points = list(itertools.product(*(range(1, side + 1) for side in shape)))
    x = casadi.SX.sym("x", 2 * len(points))
    y, u = ({point: x[first + i] for i, point in enumerate(points)} for first in (0, len(points)))
    costs, equations = zip(*(build(point, y, u[point]) for point in points), strict=True)
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12}}
    model = {"x": x, "f": sum(costs), "g": casadi.vertcat(*equations)}
    solver = casadi.nlpsol("model", "ipopt", model, options)
    found = solver(x0=0, lbg=0, ubg=0)
    assert solver.stats()["success"]
    return float(found["f"]), found["x"].full().ravel(), found["lam_g"].full().ravel()


def neighbours(y, point, axis):
    return [y.get((*point[:axis], point[axis] + step, *point[axis + 1 :]), 0) for step in (-1, 1)]


def check(model, volume, expected):
    result = InexactNewton().solve(*model)
    assert result.success
    assert result.fun == pytest.approx(volume * expected[0], rel=1e-7)
    for found, wanted in zip((result.x, result.multipliers), expected[1:], strict=True):
        assert np.linalg.norm(found - wanted) <= 1e-5 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("grid", "dim", "wind", "scheme"),
    [
        (18, 2, "recirculating", "upwind"),
        (18, 2, "recirculating", "central"),
        (18, 2, "constant", "central"),
        (6, 3, "constant", "upwind"),
        (6, 3, "recirculating", "upwind"),
    ],
)
def test_convection_agrees_with_ipopt(grid, dim, wind, scheme):
    h = 1 / (grid + 1)

    def build(point, y, u):
        s, here = h * np.array(point), y[point]
        p, q = 2 * s[:2] - 1
        speeds = (0.6, -0.8, 0.3) if wind == "constant" else (q - q * p**2, p * q**2 - p, 0)
        equation = -u
        for axis in range(dim):
            before, after = neighbours(y, point, axis)
            one_sided = here - before if speeds[axis] > 0 else after - here
            slope = one_sided if scheme == "upwind" else (after - before) / 2
            equation += speeds[axis] * slope / h - 1e-3 * (before - 2 * here + after) / h**2
        target = np.exp(-20 * ((s - [0.4, 0.7, 0.5][:dim]) ** 2).sum())
        return ((here - target) ** 2 + 1e-2 * u**2) / 2, equation

    model = gallery.convection_control(grid, dim, diffusion=1e-3, wind=wind, scheme=scheme)
    check(model, h**dim, ipopt((grid,) * dim, build))


@pytest.mark.parametrize(("grid", "dim", "alpha"), [(24, 1, 1e-2), (24, 1, 1), (8, 2, 1e-2)])
def test_burgers_agrees_with_ipopt(grid, dim, alpha):
    h, tau = 1 / (grid + 1), 1 / grid

    def build(point, y, u):
        initial, here = np.sin(np.pi * h * np.array(point[1:])).prod(), y[point]
        equation = (here - y.get((point[0] - 1, *point[1:]), initial)) / tau - u
        for axis in range(1, dim + 1):
            before, after = neighbours(y, point, axis)
            equation += (after**2 - before**2) / (4 * h) - 1e-2 * (before - 2 * here + after) / h**2
        return ((here - initial) ** 2 + alpha * u**2) / 2, equation

    model = gallery.burgers_control(grid, dim, alpha)
    check(model, tau * h**dim, ipopt((grid,) * (dim + 1), build))


def inner_iterations(model, *arguments, **options):
    result = InexactNewton().solve(*model(*arguments, **options))
    assert result.success
    assert result.nit <= 6
    return result.inner_iterations


@pytest.mark.parametrize("wind", ["recirculating", "constant"])
def test_convection_counts_hold_under_refinement_and_falling_diffusion(wind):
    general = {"wind": wind, "preconditioner": "general"}
    coarse = inner_iterations(gallery.convection_control, 31, **general)
    assert coarse <= 120
    assert inner_iterations(gallery.convection_control, 95, **general) <= 1.5 * coarse
    for diffusion in (1e-2, 1e-8):
        options = {**general, "diffusion": diffusion}
        assert inner_iterations(gallery.convection_control, 31, **options) <= 1.5 * coarse
        options["preconditioner"] = "distributed"
        assert inner_iterations(gallery.convection_control, 63, **options) <= 20


def test_central_differences_at_a_cell_peclet_number_of_eight():
    assert inner_iterations(gallery.convection_control, 63, diffusion=1e-3, scheme="central") <= 200


def test_burgers_counts_are_flat():
    coarse, fine = (inner_iterations(gallery.burgers_control, grid) for grid in (32, 160))
    assert fine <= 1.3 * coarse <= 60


def test_counts_are_flat_on_graded_unstructured_finite_elements():
    pytest.importorskip("skfem")
    from examples.finite_elements import control_problem, graded_mesh

    meshes = [graded_mesh(side) for side in (16, 32, 64)]
    edges = np.linalg.norm(np.diff(meshes[-1].p[:, meshes[-1].facets], axis=1), axis=0)
    assert edges.max() > 100 * edges.min()
    results = [InexactNewton().solve(*control_problem(mesh)) for mesh in meshes]
    assert all(result.success and result.nit <= 6 for result in results)
    assert results[-1].inner_iterations <= 1.25 * results[0].inner_iterations
    assert results[1].fun == pytest.approx(results[2].fun, rel=2e-4)
    warm = InexactNewton().solve(control_problem(meshes[2], meshes[1])[0], results[1])
    assert warm.success
    assert warm.fun == pytest.approx(results[2].fun, rel=1e-8)
    assert warm.inner_iterations < results[2].inner_iterations
