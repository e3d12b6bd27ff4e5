"""PDEProblem under bounds: against Ipopt's optima and bounded least squares, and Krylov counts."""

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

from benchmarks.check import check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from inexact_sqp import InexactNewton, Status
from operators import PDEProblem, gallery
from tests.problems import solved

GRID = 12
M = GRID**2
STIFFNESS = sparse.csr_array(pyamg.gallery.poisson((GRID, GRID), format="csr")) * (GRID + 1) ** 2
IDENTITY = sparse.eye_array(M, format="csr")
TARGET = np.sin(np.linspace(0, 7, M))


@pytest.mark.parametrize("name", ["bounded_semilinear", "boundary_control"])
@pytest.mark.parametrize(("grid", "dim"), [(63, 2), (15, 3)])
def test_the_gallery_agrees_with_ipopt(name, grid, dim):
    problem, x0 = getattr(gallery, name)(grid, dim)
    result, optimum = solved(problem, x0), OPTIMA[name, grid, dim]
    assert check(MODELS[name](grid, dim), result.x, optimum).fault is None
    assert result.fun == pytest.approx(optimum, rel=1e-7)
    lower, upper = problem.bounds
    on_y, on_u = problem.split(np.minimum(result.x - lower, upper - result.x))
    if name == "bounded_semilinear":
        assert 0.3 < np.mean(on_u < 1e-2) < 0.37
        assert result.nit <= 15
    else:
        assert 0 < on_y.min() < 1e-6


def test_the_compiled_path_takes_as_many_iterations(path):
    result = solved(*gallery.bounded_semilinear(63))
    assert result.fun == pytest.approx(OPTIMA["bounded_semilinear", 63, 2], rel=1e-7)
    assert result.inner_iterations <= 55


@pytest.mark.parametrize("preconditioner", ["distributed", "general"])
@pytest.mark.parametrize(
    ("bounds", "most"), [({"control_bounds": (-100, 150)}, 12), ({"state_bounds": (-1, 2)}, 30)]
)
def test_krylov_counts_stay_bounded_as_the_barrier_parameter_falls(bounds, most, preconditioner):
    model = gallery.semilinear_control(31, preconditioner=preconditioner, **bounds)
    steps = solved(*model, forcing=1e-3).history[1:]
    assert steps[-1].barrier < 1e-6 * steps[0].barrier
    assert max(step.inner_iterations for step in steps) <= most


def test_a_nearly_free_control_is_bang_bang():
    problem, x0 = gallery.bounded_semilinear(31, alpha=1e-9)
    result = solved(problem, x0)
    u = problem.split(result.x)[1]
    assert np.mean(np.minimum(u + 100, 150 - u) < 0.1) > 0.95
    assert result.nit <= 25


def tracking(r, wrap=lambda matrix: matrix, **options):
    parts = {
        "objective": lambda y, u: ((y - TARGET) @ (y - TARGET) + u @ (r @ u)) / 2,
        "gradient": lambda y, u: (y - TARGET, r @ u),
        "residual": lambda y, u: STIFFNESS @ y - u,
        "jacobian": lambda y, u: (wrap(STIFFNESS), wrap(-IDENTITY)),
        "hessian": lambda y, u, adjoint: wrap(sparse.block_diag([IDENTITY, r])),
        "regularization": r,
    }
    return PDEProblem(states=M, controls=M, **parts | options)


INVERSE = np.linalg.inv(STIFFNESS.toarray())
VARIANTS = {
    "plain": {},
    "distributed": {"preconditioner": "distributed"},
    "smooth control": {"r": 1e-6 * (STIFFNESS + IDENTITY)},
    "no regularization": {"regularization": None},
    "no hessian": {"hessian": None},
    "state_matrix": {"wrap": aslinearoperator, "state_matrix": lambda y, u: STIFFNESS},
    "state_solver": {"wrap": aslinearoperator, "state_solver": lambda y, u: INVERSE},
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("bounded", ["control", "state"])
def test_every_form_of_problem_agrees_with_bounded_least_squares(name, bounded):
    options = {"r": 1e-4 * IDENTITY} | VARIANTS[name]
    bounds = (-20, 30) if bounded == "control" else (-0.3, 0.5)
    problem = tracking(**options, **{f"{bounded}_bounds": bounds})
    result = solved(problem, np.zeros(2 * M))
    stacked = np.vstack([INVERSE, np.linalg.cholesky(options["r"].toarray()).T])
    stacked = stacked if bounded == "control" else stacked @ STIFFNESS
    peer = lsq_linear(stacked, np.concatenate([TARGET, np.zeros(M)]), bounds, "bvls")
    assert peer.active_mask.any()
    assert result.fun == pytest.approx(peer.cost, rel=1e-7)
    assert result.nit <= 25


def test_fixed_controls_stay_where_they_are_put():
    is_fixed = np.arange(M) % 3 == 0
    bounds = np.where(is_fixed, 7.0, -np.inf), np.where(is_fixed, 7.0, np.inf)
    problem = tracking(1e-4 * IDENTITY, control_bounds=bounds)
    result = solved(problem, np.zeros(2 * M))
    assert (problem.split(result.x)[1][is_fixed] == 7).all()
    assert result.inner_iterations <= 30


def test_conflicting_bounds_end_soon():
    problem = tracking(1e-4 * IDENTITY, control_bounds=(-1, 1), state_bounds=(1, None))
    result = InexactNewton(max_inner_iterations=60).solve(problem, np.zeros(2 * M))
    assert result.status is Status.INFEASIBLE or "no feasible point" in result.message
    assert result.nit <= 50


@pytest.mark.parametrize("name", ["control_bounds", "state_bounds"])
def test_crossed_bounds_are_named_by_their_own_index(name):
    with pytest.raises(ValueError, match=rf"^{name}: .* at index 5"):
        tracking(IDENTITY, **{name: (0, np.where(np.arange(M) == 5, -1, 1))})
