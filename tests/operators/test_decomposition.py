"""The decomposition of a PDEProblem, and the reduced drivers on it."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from benchmarks.check import check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from inexact_sqp import PiecewiseLineSearch, ReducedSecant
from operators import PDEProblem, gallery

both = pytest.mark.parametrize("kind", [PiecewiseLineSearch, ReducedSecant])
SIDE, ALPHA = 12, 1e-3
M = SIDE**2
_line = sparse.diags_array([-1.4, 2.0, -0.6], offsets=[-1, 0, 1], shape=(SIDE, SIDE)) * M
CONVECTION = sparse.kronsum(_line, _line, format="csr")  # not symmetric
SOURCES = sparse.eye_array(M, format="csr")[:, ::2]
TARGET = np.sin(np.arange(M) / 30)


def linear_problem(**changes):
    parts = {
        "states": M,
        "controls": M // 2,
        "objective": lambda y, u: ((y - TARGET) @ (y - TARGET) + ALPHA * u @ u) / 2,
        "gradient": lambda y, u: (y - TARGET, ALPHA * u),
        "residual": lambda y, u: CONVECTION @ y - SOURCES @ u,
        "jacobian": lambda y, u: (CONVECTION, -SOURCES),
        "regularization": ALPHA * sparse.eye_array(M // 2),
    }
    return PDEProblem(**(parts | changes))


def own_solves(solve, transposed):
    inverse = LinearOperator((M, M), solve, transposed, dtype=float)
    return {
        "jacobian": lambda y, u: (aslinearoperator(CONVECTION), aslinearoperator(-SOURCES)),
        "state_solver": lambda y, u: inverse,
    }


def test_the_operators_are_the_dense_ones():
    basis, inverse = linear_problem().decomposition(np.zeros(M + M // 2))
    solved = np.linalg.inv(CONVECTION.toarray())
    rng = np.random.default_rng(0)
    for operator, dense in (
        (basis, np.vstack([solved @ SOURCES, np.eye(M // 2)])),
        (inverse, np.vstack([solved, np.zeros((M // 2, M))])),
    ):
        w, v = (rng.normal(size=size) for size in dense.shape)
        assert operator @ v == pytest.approx(dense @ v, abs=1e-10)
        assert operator.T @ w == pytest.approx(dense.T @ w, abs=1e-10)


_factors = splu(CONVECTION.tocsc())
VARIANTS = {
    "multigrid": {},
    "no regularization": {"regularization": None},
    "an approximate matrix": {"state_matrix": lambda y, u: CONVECTION + CONVECTION.T},
    "exact solves": own_solves(_factors.solve, lambda b: _factors.solve(b, "T")),
    "solves of the wrong size": own_solves(
        lambda b: -50 * _factors.solve(b), lambda b: -50 * _factors.solve(b, "T")
    ),
    "Jacobi": own_solves(lambda b: b / (4 * M), lambda b: b / (4 * M)),
}


@both
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_kind_of_state_solve_gives_the_least_squares_control(kind, variant):
    problem = linear_problem(**VARIANTS[variant])
    result = kind().solve(problem, np.ones(M + M // 2))
    response = np.linalg.solve(CONVECTION.toarray(), SOURCES.toarray())
    best = np.linalg.solve(response.T @ response + ALPHA * np.eye(M // 2), response.T @ TARGET)
    assert result.success
    assert result.nit <= 25
    assert problem.split(result.x)[1] == pytest.approx(best, abs=1e-4)


@both
def test_a_singular_state_jacobian_points_to_inexact_newton(kind):
    singular = CONVECTION - sparse.diags_array(CONVECTION.sum(axis=1))
    problem = linear_problem(
        residual=lambda y, u: singular @ y - SOURCES @ u, jacobian=lambda y, u: (singular, -SOURCES)
    )
    result = kind().solve(problem, np.ones(M + M // 2))
    assert not result.success
    assert "InexactNewton" in result.message


@both
@pytest.mark.parametrize(
    ("name", "grids", "most"),
    [("semilinear_control", (15, 63), 20), ("diffusion_inverse", (16, 64), 45)],
)
def test_counts_on_the_gallery_do_not_grow_with_the_mesh(kind, name, grids, most):
    coarse, fine = (kind().solve(*getattr(gallery, name)(grid=grid)) for grid in grids)
    assert coarse.success
    assert fine.success
    assert check(MODELS[name](grids[1], 2), fine.x, OPTIMA[name, grids[1], 2]).ok
    assert fine.nit <= min(1.5 * coarse.nit, most)
    assert fine.inner_iterations <= 7 * fine.nit
    assert fine.counts.jacobian <= fine.nit + 5
    assert fine.counts.hessian == 0


def test_both_paths(path):
    result = PiecewiseLineSearch().solve(*gallery.semilinear_control(grid=15, dim=3))
    assert result.fun == pytest.approx(OPTIMA["semilinear_control", 15, 3], rel=1e-7)
