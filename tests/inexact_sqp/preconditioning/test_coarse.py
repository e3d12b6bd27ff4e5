"""The coarse primal-dual system: its algebra, and when it is chosen."""

import numpy as np
import pyamg
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator, spsolve

from inexact_sqp import InexactNewton
from inexact_sqp.algebra import Operator, VectorSpace
from inexact_sqp.preconditioning import coarse, coarse_choice, coarse_levels
from inexact_sqp.preconditioning.blocks import Blocks
from inexact_sqp.preconditioning.coarse import CoarseSystem, Fine
from inexact_sqp.preconditioning.coarse_choice import CoarseChoice
from inexact_sqp.preconditioning.coarse_levels import CoarseLevels
from inexact_sqp.preconditioning.nested import Nested
from inexact_sqp.solves import Budget, Inverses
from inexact_sqp.solves.multigrid import projected
from operators import PDEProblem, gallery

COARSE = "coarse primal-dual system"


def laplacian(side):
    return sparse.csr_array(pyamg.gallery.poisson((side, side), format="csr")) * (side + 1) ** 2


def source_inversion(side=48, beta=1e-9, signs=1.0, seen=1.0, wrap=lambda c_u: c_u, **options):
    """The problem, its start, and its optimum by a direct solve."""
    m, identity = side**2, sparse.eye_array(side**2, format="csr")
    rows = sparse.diags_array(signs * np.ones(m))
    c_y, c_u = sparse.csr_array(rows @ laplacian(side)), sparse.csr_array(-rows)
    r, w = beta * (laplacian(side) + identity), seen * np.ones(m)
    data = spsolve(laplacian(side).tocsc(), np.cos(np.arange(m) / m * 7) + np.arange(m) % side / 20)
    hessian = sparse.block_diag([sparse.diags_array(w), r], format="csr")
    problem = PDEProblem(
        states=m,
        controls=m,
        objective=lambda y, u: (w @ (y - data) ** 2 + u @ (r @ u)) / 2,
        gradient=lambda y, u: (w * (y - data), r @ u),
        residual=lambda y, u: c_y @ y + c_u @ u,
        jacobian=lambda y, u: (c_y, wrap(c_u)),
        hessian=lambda y, u, adjoint: hessian,
        **{"regularization": r} | options,
    )
    jacobian = sparse.hstack([c_y, c_u])
    whole = sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csc")
    return problem, np.zeros(2 * m), spsolve(whole, np.append(w * data, np.zeros(2 * m)))[: 2 * m]


def solve(problem, x0, optimum=None):
    result = InexactNewton().solve(problem, x0)
    assert result.success, result.message
    if optimum is not None:
        assert np.linalg.norm(result.x - optimum) <= 1e-4 * np.linalg.norm(optimum)
    return result


class Dense:
    """A source inversion that is small enough for dense algebra, with exact solves."""

    def __init__(self, beta):
        side, m = 20, 400
        c_y, c_u = laplacian(side), -sparse.eye_array(m, format="csr")
        cost, inverse = sparse.csr_array(beta * c_y), np.linalg.inv(c_y.toarray())
        self.fine = Fine(c_y, c_u, np.ones(m), cost, 0.0, None)
        self.reduced = cost.toarray() + inverse @ inverse
        self.levels = CoarseLevels(c_y, cost)

        def control_solve(v):
            v[:] = inverse @ v / beta

        c_y, c_u, exact = (Operator(part, (m, m), "") for part in (c_y, c_u, inverse))
        parts = VectorSpace(m), Inverses(), lambda: exact, lambda barrier: control_solve
        self.blocks = Blocks(c_y, c_u, None, *parts)

    def system(self):
        system = self.levels.system(self.levels.all[0], Budget())
        assert system.fit(self.fine, np.inf)
        return system


def matrix_of(transform, size):
    rows = np.eye(size)
    for row in rows:
        transform(row)
    return rows.T


@pytest.mark.parametrize("beta", [1e-6, 1e-9])
def test_the_control_solve_is_positive_definite_and_near_the_reduced_hessians_inverse(beta):
    dense = Dense(beta)
    inverse = matrix_of(dense.system().control_solve(dense.blocks, dense.fine), 400)
    assert abs(inverse - inverse.T).max() <= 1e-6 * abs(inverse).max()
    values = linalg.eigvalsh(dense.reduced, np.linalg.inv(inverse))
    assert 0.3 < values.min() <= values.max() < 3
    assert linalg.eigvalsh(dense.reduced, dense.fine.cost.toarray()).max() > 100


def test_elimination_solves_the_same_coarse_system():
    dense, inverses = Dense(1e-8), []
    for dense.levels.all[0].eliminates in True, False:
        inverses.append(matrix_of(dense.system().control_solve(dense.blocks, dense.fine), 400))
    assert abs(inverses[0] - inverses[1]).max() <= 1e-6 * abs(inverses[1]).max()


def test_the_strength_of_the_data_grows_on_coarser_levels_and_with_less_regularization():
    strengths = []
    for dense in Dense(1e-6), Dense(1e-9):
        dense.levels.measure_strengths(dense.levels.all, dense.fine)
        strengths.append([level.strength for level in dense.levels.all])
    assert len(strengths[0]) > 1
    assert (np.diff(strengths) > 0).all()
    assert strengths[1] == pytest.approx(1000 * np.array(strengths[0]))


def test_factors_are_kept_until_the_matrices_have_changed(monkeypatch):
    dense = Dense(1e-8)
    system, fine, made = dense.system(), dense.fine, []
    factorize = system.plan.factorize
    monkeypatch.setattr(system.plan, "factorize", lambda *a: made.append(1) or factorize(*a))
    for factor, count in (1.01, 0), (2.0, 1), (2.0, 1):
        assert system.fit(Fine(factor * fine.c_y, fine.c_u, fine.observed, fine.cost, 0, None), 1e9)
        assert len(made) == count


def test_projections_of_rectangular_matrices(path):
    random = np.random.default_rng(0)
    left, matrix, right = (
        sparse.csr_array(random.random(shape) * (random.random(shape) < 0.1))
        for shape in [(7, 50), (50, 90), (90, 30)]
    )
    assert projected(left, matrix, right).toarray() == pytest.approx(
        (left @ matrix @ right).toarray()
    )


@pytest.mark.parametrize(
    "parts",
    [
        {},
        {"regularization": None},
        {"signs": -1.0},
        {"signs": np.where(np.arange(48**2) % 3, 1.0, -1.0)},
        {"seen": 1.0 * (np.arange(48**2) < 1000)},
    ],
)
def test_it_more_than_halves_the_iterations_of_a_source_inversion(parts):
    result = solve(*source_inversion(**parts))
    alone = solve(*source_inversion(**parts, preconditioner="general"))
    assert COARSE in result.preconditioner
    assert COARSE not in alone.preconditioner
    assert result.inner_iterations <= min(40, alone.inner_iterations / 2)


@pytest.mark.parametrize(("beta", "most"), [(1e-5, 30), (1e-7, 45)])
def test_the_gallerys_inverse_problem(beta, most, path):
    result = solve(*gallery.diffusion_inverse(64, beta=beta))
    assert f"block-triangular with a {COARSE} of " in result.preconditioner
    assert result.inner_iterations <= most


def test_a_projection_takes_it_near_the_solution(monkeypatch):
    full = solve(*gallery.diffusion_inverse(48, beta=1e-7))
    monkeypatch.setattr("inexact_sqp.newton.near_pde._EXCUSES", 0)
    result = solve(*gallery.diffusion_inverse(48, beta=1e-7), full.x)
    assert f"projection with a {COARSE}" in result.preconditioner
    assert result.inner_iterations <= 150


def test_many_sources_are_eliminated(monkeypatch):
    side, count, made = 24, 12, []
    m, random, build = side**2, np.random.default_rng(0), coarse.Eliminated
    monkeypatch.setattr(coarse, "Eliminated", lambda *parts: made.append(1) or build(*parts))
    c_y, r = sparse.block_diag([laplacian(side)] * count, format="csr"), 1e-8 * laplacian(side)
    lights = np.cos(np.outer(random.uniform(1, 9, count), np.arange(m) / m))
    c_u = sparse.vstack([sparse.diags_array(light) for light in lights], format="csr")
    data = spsolve(c_y.tocsc(), -c_u @ np.sin(np.arange(m) % side / 3))
    hessian = sparse.block_diag([sparse.eye_array(count * m), r], format="csr")
    parts = {
        "objective": lambda y, u: ((y - data) @ (y - data) + u @ (r @ u)) / 2,
        "gradient": lambda y, u: (y - data, r @ u),
        "residual": lambda y, u: c_y @ y + c_u @ u,
        "jacobian": lambda y, u: (c_y, c_u),
        "hessian": lambda y, u, adjoint: hessian,
        "regularization": r,
    }
    x0, sizes = np.zeros(count * m + m), {"states": count * m, "controls": m}
    alone = solve(PDEProblem(**sizes, **parts, preconditioner="general"), x0)
    result = solve(PDEProblem(**sizes, **parts), x0, alone.x)
    assert made
    assert result.inner_iterations <= alone.inner_iterations / 2


@pytest.mark.parametrize("parts", [{"beta": 1e-3}, {"wrap": aslinearoperator}])
def test_there_is_none_for_weak_data_or_without_entries(parts):
    assert COARSE not in solve(*source_inversion(**parts)).preconditioner


def test_there_is_none_beyond_the_budget(monkeypatch):
    monkeypatch.setattr(Budget, "allows", lambda self, size, seconds: False)
    assert COARSE not in solve(*source_inversion()).preconditioner


def test_one_that_does_harm_is_given_up(monkeypatch):
    monkeypatch.setattr(CoarseSystem, "block_solve", lambda *_: lambda a, b, r: None)
    result = solve(*source_inversion(beta=1e-8))
    alone = solve(*source_inversion(beta=1e-8, preconditioner="general"))
    assert COARSE in result.preconditioner
    assert COARSE not in result.preconditioner.split("; then ")[-1]
    assert result.inner_iterations <= 2 * alone.inner_iterations


def test_with_bounds_on_the_control():
    result = solve(*source_inversion(32, control_bounds=(0.0, 2.0))[:2])
    alone = solve(*source_inversion(32, control_bounds=(0.0, 2.0), preconditioner="general")[:2])
    assert result.fun == pytest.approx(alone.fun, rel=1e-5)
    assert result.inner_iterations <= alone.inner_iterations


def test_a_nested_system_solves_what_the_factors_do():
    dense, sides, found = Dense(1e-8), np.cos(np.arange(1200.0)).reshape(3, -1), []
    for nested in None, Nested(Budget(), CoarseChoice):
        system = dense.levels.system(dense.levels.all[0], Budget(), nested)
        assert system.fit(dense.fine, np.inf)
        found.append(system._solution(*sides)[1])
    assert np.linalg.norm(found[1] - found[0]) <= 1e-2 * np.linalg.norm(found[0])


def test_a_level_that_is_too_large_to_factorize_is_nested(monkeypatch):
    monkeypatch.setattr(coarse_levels, "_LARGEST", 100)
    problem, x0, optimum = source_inversion(64, beta=1e-9)
    alone = solve(problem, x0, optimum)
    # Only a mesh far larger than this one repays the inner iterations.
    monkeypatch.setattr(coarse_levels, "_NESTED", 0.3)
    monkeypatch.setattr(coarse_choice, "_solve_seconds", lambda level, iteration: 0.0)
    result = solve(problem, x0, optimum)
    assert "nested" not in alone.preconditioner
    assert f"nested {COARSE}" in result.preconditioner
    assert result.inner_iterations <= 0.75 * alone.inner_iterations
