"""The choice of solves for matrices of many kinds, against SuperLU."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.field.cases import CASES
from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Inverse, System, solved
from inexact_sqp.solves.choice import Choice
from inexact_sqp.solves.factorization import Analysis
from inexact_sqp.solves.multigrid import lowest_modes
from inexact_sqp.solves.multigrid.components import find_components
from operators import gallery
from tests.sparse_problems import laplacian

NO_LU = Budget(memory=0)


def state_matrix(model):
    problem, x0 = model
    return sparse.csr_array(problem._structure.model.jacobian(*problem.split(x0))[0])


def elasticity(grid=30, dim=2):
    return state_matrix(gallery.elasticity_control(grid, dim))


def difference_elasticity(side=30):
    """Numbered field by field. The mixed derivative couples only to diagonal neighbours."""
    second, same = laplacian(side), sparse.eye_array(side)
    first = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(side, side))
    xx, yy, xy = sparse.kron(second, same), sparse.kron(same, second), -sparse.kron(first, first)
    return sparse.block_array([[12 * xx + yy, 11 * xy], [11 * xy, xx + 12 * yy]], format="csr")


def stokes(grid=30, dim=2):
    return state_matrix(gallery.stokes_control(grid, dim))


def penalized(sign):
    """Stokes's matrix with a small diagonal for the pressure, whose rows have either sign."""
    matrix = stokes()
    is_pressure = matrix.diagonal() == 0
    matrix = matrix - sparse.diags_array(1e-6 * is_pressure)
    return sparse.diags_array(np.where(is_pressure, sign, 1.0)) @ matrix


def darcy(side=40):
    step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(side + 1, side))
    same = sparse.eye_array(side)
    gradient = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)])
    return sparse.block_array([[sparse.eye_array(gradient.shape[0]), gradient], [gradient.T, None]])


def by_field(matrix, fields):
    order = np.arange(matrix.shape[0]).reshape(-1, fields).T.ravel()
    return matrix[order][:, order]


def with_dirichlet_rows(matrix, rows, unit):
    is_fixed = np.isin(np.arange(matrix.shape[0]), rows)
    return sparse.diags_array(1.0 * ~is_fixed) @ matrix + sparse.diags_array(unit * is_fixed)


def with_mean(matrix, is_multiplier):
    """A last unknown that is the mean of the others, or the multiplier of a zero mean."""
    mean = sparse.csr_array(np.full((1, matrix.shape[0]), 1 / matrix.shape[0]))
    if not is_multiplier:
        return sparse.block_array([[matrix, None], [-mean, sparse.eye_array(1)]])
    neumann = matrix - sparse.diags_array(matrix.sum(axis=1))
    return sparse.block_array([[neumann, mean.T], [mean, None]])


def scaled_rows():
    factors = 10 ** np.random.default_rng(0).uniform(-2, 2, 3600)
    return sparse.diags_array(factors) @ laplacian(60, 60)


def in_time(step, steps=5, by_space=False):
    mass = sparse.diags_array(0.01 * step.diagonal())
    pairs = (sparse.eye_array(steps), step + mass), (sparse.eye_array(steps, k=-1), -mass)
    return sum(sparse.kron(*(pair[::-1] if by_space else pair)) for pair in pairs)


def helmholtz(side=40):
    return laplacian(side, side) - 0.3 * sparse.eye_array(side**2)


ITERATIVE = {
    "diffusion": (lambda: laplacian(50, 50), "classical multigrid"),
    "Dirichlet rows in small units": (
        lambda: with_dirichlet_rows(laplacian(50, 50), np.arange(50), 1e-9),
        "classical multigrid",
    ),
    "scaled rows": (scaled_rows, "on scaled rows"),
    "elasticity": (elasticity, "aggregation multigrid"),
    "elasticity in 3D": (lambda: elasticity(8, 3), "on 3 fields"),
    "elasticity by field": (lambda: by_field(elasticity(), 2), "on 2 fields"),
    "elasticity on rollers": (
        lambda: with_dirichlet_rows(2e11 * elasticity(), np.arange(1, 1860, 62), 1.0),
        "on 2 fields",
    ),
    "Stokes": (stokes, "Schur"),
    "Stokes in 3D": (lambda: stokes(10, 3), "Schur"),
    "penalized Stokes": (lambda: penalized(1), "Schur"),
    "skew penalized Stokes": (lambda: penalized(-1), "Schur"),
    "Darcy": (darcy, "Schur"),
    "a mean": (lambda: with_mean(laplacian(50, 50), False), "bordered"),
    "a multiplier": (lambda: with_mean(laplacian(50, 50), True), "bordered"),
    "a dense column": (lambda: with_mean(laplacian(50, 50), False).T, "bordered"),
    "sources": (lambda: sparse.block_diag([laplacian(40, 40)] * 3), "3 equal blocks"),
    "interleaved sources": (
        lambda: sparse.kron(laplacian(55, 55), sparse.eye_array(3)),
        "3 equal blocks",
    ),
    "fields coupled one way": (
        lambda: sparse.block_array(
            [[elasticity(50), sparse.eye_array(5100, 3600)], [None, laplacian(60, 60)]]
        ),
        "2 blocks",
    ),
    "Stokes in time": (lambda: in_time(stokes(24)), "time stepping by"),
    "steps numbered point by point": (
        lambda: in_time(laplacian(45, 45), by_space=True),
        "time stepping by",
    ),
}


def fitted(matrix, budget=NO_LU, inverse=None, **options):
    inverse = inverse or Inverse(budget)
    return inverse, inverse.fit(Operator(matrix, matrix.shape, "c_y"), **options)


def error_left(solves, matrix, repeats=1, transposed=False):
    """Of the solution for a random source."""
    b, matrix = np.random.default_rng(1).random(matrix.shape[0]), matrix.T if transposed else matrix
    exact, x = splu(sparse.csc_array(matrix, copy=True)).solve(b), np.zeros(b.size)
    for _ in range(repeats):
        x += solved(solves, b - matrix @ x, transposed)
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize("name", ITERATIVE)
def test_each_kind_is_found_and_solved_without_a_sparse_lu(name):
    make, words = ITERATIVE[name]
    matrix = sparse.csr_array(make())
    before = matrix.copy()
    inverse, solves = fitted(matrix)
    assert words in inverse.name
    assert not inverse.is_in_doubt
    assert error_left(solves, matrix, repeats=5) < 1e-3
    assert error_left(solves, matrix, repeats=5, transposed=True) < 1e-3
    np.testing.assert_array_equal(matrix.data, before.data)


def test_the_lowest_modes_stand_in_for_a_cantilevers_rotations():
    pytest.importorskip("skfem")
    model = CASES["elasticity-boundary"].build(40)
    matrix = model.functions.jacobian(*model.split(model.x0))[0]
    inverse, solves = fitted(matrix, uses=150)
    assert "lowest modes" in inverse.name
    assert error_left(solves, matrix) < 0.05
    translations = fitted(matrix, uses=1)[0].name
    assert int(inverse.name.split()[0]) <= int(translations.split()[0]) / 2


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (elasticity(12), (2, True, True)),
        (elasticity(16, 3), (3, True, True)),
        (by_field(elasticity(8, 3), 3), (3, False, True)),
        (sparse.kronsum(np.ones((4, 4)), laplacian(31, 31)), (4, True, False)),
        (sparse.kronsum(laplacian(31, 31), np.ones((5, 5))), (5, False, False)),
        (difference_elasticity(), (2, False, True)),
        (laplacian(36, 36), None),
        (laplacian(30, 30, 30), None),
        (laplacian(36, 36) @ laplacian(36, 36), None),
    ],
)
def test_components_are_told_from_the_matrix(matrix, expected):
    assert find_components(System.of(sparse.csr_array(matrix), "c_y")) == expected


@pytest.mark.parametrize(
    "matrix", [helmholtz(), sparse.eye_array(900, format="csr")[::-1], helmholtz()[::-1]]
)
def test_a_factorization_serves_where_multigrid_cannot(matrix):
    inverse, solves = fitted(matrix, Budget())
    assert inverse.name == "sparse LU"
    assert error_left(solves, matrix) < 1e-6


@pytest.mark.parametrize("budget", [Budget(memory=1e5), Budget(time_left=lambda: 1e-3)])
def test_a_factorization_keeps_to_the_budget(budget, monkeypatch):
    monkeypatch.setattr(Analysis, "factorize", lambda *_: pytest.fail("it is over the budget"))
    inverse, _ = fitted(helmholtz(), budget)
    assert inverse.is_in_doubt
    assert inverse.refused.bytes > 1e5


def test_the_budget_is_for_all_blocks_together():
    blocks = [helmholtz() * weight for weight in (1, 2, 3)]
    one = Analysis(sparse.csr_array(blocks[0])).cost.bytes
    matrix = sparse.block_diag(blocks, format="csr")
    assert not fitted(matrix, Budget(memory=3.5 * one))[0].is_in_doubt
    assert fitted(matrix, Budget(memory=2.5 * one))[0].is_in_doubt


def test_equal_blocks_share_one_set_up(monkeypatch):
    made, factorized = [], Choice._factorized
    monkeypatch.setattr(Choice, "_factorized", lambda *a: made.append(1) or factorized(*a))
    matrix = sparse.block_diag([helmholtz()] * 5, format="csr")
    inverse, solves = fitted(matrix, Budget())
    assert (inverse.name, len(made)) == ("5 equal blocks by sparse LU", 1)
    assert error_left(solves, matrix) < 1e-6


def test_factors_are_kept_while_they_work():
    matrix = sparse.csr_array(helmholtz())
    inverse, first = fitted(matrix, Budget())
    assert fitted(matrix * 1.01, inverse=inverse)[1] is first
    detuned = matrix + 0.02 * sparse.eye_array(1600)  # a slight change, but of every resonance
    assert error_left(fitted(detuned, inverse=inverse)[1], detuned) < 1e-6


def test_solves_follow_a_flow_that_starts_to_move():
    """A uniform source is a pressure gradient, on which convection does not show."""
    matrix = stokes()
    inverse, first = fitted(matrix, Budget())
    speeds = 0.2 * matrix.diagonal()[:-1]
    moving = matrix + sparse.diags_array([-speeds, speeds], offsets=[-1, 1])
    assert fitted(sparse.csr_array(moving), inverse=inverse)[1] is not first


def test_a_dense_row_takes_no_quadratic_memory():
    matrix = sparse.csr_array(with_mean(laplacian(120, 120), True))
    fitted(sparse.csr_array(with_mean(laplacian(30, 30), True)))  # the imports
    tracemalloc.start()
    fitted(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * matrix.shape[0]


def test_the_users_coarsening_gets_the_matrix_without_its_dense_rows():
    def coarsening(interior):
        assert np.diff(interior.indptr).max() == 5
        return pyamg.ruge_stuben_solver(interior)

    matrix = sparse.csr_array(with_mean(laplacian(60, 60), False))
    inverse, solves = fitted(matrix, inverse=Inverse(Budget(memory=0), coarsening))
    assert "given coarsening, bordered" in inverse.name
    assert error_left(solves, matrix, repeats=5) < 1e-2
    dense = sparse.csr_array(np.ones((65, 3600)))
    wide = sparse.block_array([[laplacian(60, 60), None], [dense, sparse.eye_array(65)]])
    with pytest.raises(ValueError, match="at most 64 dense rows and columns, got 65"):
        fitted(sparse.csr_array(wide), inverse=Inverse(Budget(), coarsening))


@pytest.mark.parametrize("seed", range(6))
def test_a_matrix_of_no_kind_gives_finite_solves_or_is_doubted(seed):
    rng, matrix = np.random.default_rng(seed), stokes(14)
    matrix = matrix[np.roll(np.arange(matrix.shape[0]), rng.integers(1, 200))]
    matrix = sparse.csr_array(matrix + sparse.diags_array(rng.normal(size=matrix.shape[0])))
    inverse, solves = fitted(matrix)
    assert inverse.is_in_doubt or error_left(solves, matrix, repeats=5) < 1e-2


def test_modes_that_collapse_into_one_fail_as_a_set_up_may():
    solves = SimpleNamespace(solve=lambda b, out: out.fill(b.sum()))
    with pytest.raises(np.linalg.LinAlgError, match="one mode"):
        lowest_modes(System.of(laplacian(10, 10), "c_y"), solves, 3)


def test_the_clock_is_heeded_between_set_ups():
    polls = []

    def poll():
        polls.append(1)
        if len(polls) > 4:
            raise TimeoutError

    dense = sparse.csr_array(np.random.default_rng(0).random((20, 2500)))
    matrix = sparse.block_array([[laplacian(50, 50), None], [dense, sparse.eye_array(20)]])
    with pytest.raises(TimeoutError):
        fitted(sparse.csr_array(matrix), Budget(poll=poll, memory=0))
