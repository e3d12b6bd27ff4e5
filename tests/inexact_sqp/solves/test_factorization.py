import os
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from inexact_sqp.solves.factorization import Analysis, analysis, factors, is_crowded, rough_cost
from inexact_sqp.solves.factorization.graph import column_counts, graph_of

eye, diag, norm = sparse.eye_array, sparse.diags_array, np.linalg.norm


def difference(n):
    return diag([1.0, -1.0], offsets=[0, -1], shape=(n + 1, n))


def laplacian(*sides):
    return reduce(sparse.kronsum, [difference(n).T @ difference(n) for n in sides]).tocsr()


def saddle(block, rows):
    return sparse.block_array([[block, rows.T], [rows, None]], format="csr")


def divergence(n):
    step = difference(n - 1)
    return sparse.hstack([sparse.kron(eye(n), step), sparse.kron(step, eye(n))], format="csr")


def stokes(n, pinned=1):
    viscous = sparse.block_diag([laplacian(n - 1, n), laplacian(n, n - 1)])
    return saddle(n * viscous, divergence(n)[pinned:])


def control(n, repeated=0):
    rows = sparse.hstack([n**2 * laplacian(n, n), -eye(n * n)], format="csr")
    return saddle(diag(np.repeat([1, 1e-6], n * n)), sparse.vstack([rows, rows[:repeated]]))


def convection(n):
    central = diag([-1.0, 1.0], offsets=[-1, 1], shape=(n, n))
    return laplacian(n, n) + sparse.kronsum(30 * central, 20 * central)


def scrambled(matrix):
    return matrix[np.random.default_rng(0).permutation(matrix.shape[0])]


def tree(n, children):
    nodes = np.arange(1, n)
    edges = sparse.csr_array((np.ones(n - 1), (nodes, (nodes - 1) // children)), (n, n))
    return (children + 2) * eye(n, format="csr") - edges - edges.T


def random(rng, rows, columns, per_row):
    """Small whole numbers, so that elimination cancels exactly."""
    is_stored = rng.random((rows, columns)) < per_row / columns
    return sparse.csr_array(is_stored * rng.choice([-1.0, 1.0, 2.0], (rows, columns)))


MATRICES = {
    "one entry": lambda n: sparse.csr_array([[-3.0]]),
    "1D": lambda n: laplacian(n * n),
    "2D": lambda n: laplacian(n, n),
    "3D": lambda n: laplacian(n // 3, n // 3, n // 3),
    "waves": lambda n: laplacian(n, n) - 0.7 * eye(n * n),
    "convection": convection,
    "Stokes": stokes,
    "Darcy": lambda n: saddle(eye(2 * n * (n - 1)), divergence(n)[1:]),
    "control": control,
    "arrow": lambda n: saddle(laplacian(n, n), sparse.csr_array(np.ones((1, n * n)))),
    "scrambled": lambda n: scrambled(laplacian(n, n)),
    "components": lambda n: sparse.block_diag([laplacian(n, n)] * 3 + [eye(n)], format="csr"),
    "tree": lambda n: tree(n * n, 7),
}


@pytest.fixture(params=[0, np.inf], ids=["fast", "bounded"])
def routine(request, monkeypatch):
    monkeypatch.setattr(analysis, "_LONG_COLUMNS", request.param)


def solved(solve, b):
    out = np.full(b.size, np.nan)
    solve(b.copy(), out)
    return out


def residual(matrix, lu):
    """The larger of both directions, for right-hand sides that a singular matrix can reach."""
    x = np.random.default_rng(0).normal(size=matrix.shape[0])
    pairs = (matrix, lu.solve), (matrix.T, lu.solve_transposed)
    return np.max([norm(a @ solved(solve, a @ x) - a @ x) / norm(a @ x) for a, solve in pairs])


@pytest.mark.parametrize("seed", range(30))
def test_column_counts_are_those_of_dense_elimination(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 70)
    graph, order = graph_of(random(rng, n, n, rng.uniform(0, 3))), rng.permutation(n)

    def eliminated(order):
        filled = graph.toarray()[np.ix_(order, order)]
        for k in range(n):
            filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
        return np.tril(filled).sum(axis=0)

    postorder, counts = column_counts(graph, order)
    np.testing.assert_array_equal(counts, eliminated(postorder))
    assert counts.sum() == eliminated(order).sum()


@pytest.mark.usefixtures("routine")
@pytest.mark.parametrize("decades", [0, 8])
@pytest.mark.parametrize("name", MATRICES)
def test_solves_agree_with_dense_ones_in_any_units(name, decades):
    matrix, rng = MATRICES[name](12), np.random.default_rng(0)
    dense, b = matrix.toarray(), rng.normal(size=matrix.shape[0])
    rows, columns = 10 ** rng.uniform(-decades, decades, (2, b.size))
    scaled = sparse.csr_array(diag(rows) @ matrix @ diag(columns))
    lu = Analysis(scaled).factorize(scaled)
    x, y = columns * solved(lu.solve, rows * b), rows * solved(lu.solve_transposed, columns * b)
    assert norm(x - np.linalg.solve(dense, b)) <= 1e-5 * norm(x)
    assert norm(y - np.linalg.solve(dense.T, b)) <= 1e-5 * norm(y)


@pytest.mark.parametrize("name", MATRICES)
def test_fill_is_as_predicted(name):
    matrix = MATRICES[name](45)
    plan, rough = Analysis(matrix), rough_cost(matrix)
    assert plan.factorize(matrix).lu.nnz == pytest.approx(plan.cost.entries, rel=0.2)
    assert plan.cost.entries / 3 < rough.entries < 3 * plan.cost.entries
    assert plan.cost.entries < 30 * matrix.nnz
    assert plan.cost.bytes > 8 * plan.cost.entries and plan.cost.seconds > 0


def test_the_dense_row_is_crowded():
    assert np.flatnonzero(is_crowded(MATRICES["arrow"](20))).tolist() == [400]


@pytest.mark.usefixtures("routine")
@pytest.mark.parametrize(
    "matrix",
    [
        sparse.csr_array(divergence(15) @ divergence(15).T),
        stokes(12, pinned=0),
        control(12, repeated=100),
        sparse.csr_array(diag(np.arange(100.0) % 3) @ laplacian(10, 10)),
        eye(50, k=1, format="csr"),
    ],
    ids=["Neumann", "free pressure", "repeated rows", "empty rows", "nilpotent"],
)
def test_singular_systems_are_solved_if_they_can_be(matrix):
    assert residual(matrix, Analysis(matrix).factorize(matrix)) < 1e-5


def test_signs_say_which_way_a_singular_matrix_is_shifted():
    matrix = control(8, repeated=10)
    signs, null = np.repeat([1.0, -1.0], [128, 74]), np.zeros(202)
    null[[128, 192]] = 1, -1
    lu = Analysis(matrix).factorize(matrix, signs)
    assert residual(matrix, lu) < 1e-6
    assert null @ solved(lu.solve, null) < 0


def factorize_singular_matrices():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = rng.choice([1, 2, 5, 40, 150])
        wild = random(rng, n, n, 3)
        wild.data *= 10 ** rng.uniform(-300, 300, wild.nnz)
        matrix = [
            sparse.csr_array((n, n)),
            random(rng, n, n, 2),
            random(rng, n, n // 2 + 1, 3) @ random(rng, n // 2 + 1, n, 6),
            sparse.kron(random(rng, n, n, 2) + eye(n), np.ones((2, 2)), format="csr"),
            wild,
        ][seed % 5]
        lu, b = Analysis(matrix).factorize(matrix), np.ones(matrix.shape[0])
        assert np.isfinite([solved(lu.solve, b), solved(lu.solve_transposed, b)]).all()
        assert np.isfinite(rough_cost(matrix).seconds)


def test_singular_matrices_do_no_harm_even_on_dirty_memory():
    """glibc fills new memory with this byte, which shows a factorization that reads it unset."""
    code = (
        "import tests.inexact_sqp.solves.test_factorization as tests\n"
        "tests.analysis._LONG_COLUMNS = 0\n"
        "tests.factorize_singular_matrices()"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    environment = os.environ | {"MALLOC_PERTURB_": "80"}
    done = subprocess.run(command, cwd=Path(__file__).parents[3], env=environment, timeout=100)
    assert done.returncode == 0


def test_the_fill_of_pivoting_is_bounded():
    matrix = scrambled(laplacian(30, 30)).tocsc()
    assert (
        factors.bounded_lu(matrix, lambda: eye(900), most_fill=3, poll=lambda: None).nnz
        < 4 * matrix.nnz
    )


@pytest.mark.usefixtures("routine")
def test_an_analysis_serves_other_values_and_nearby_patterns():
    matrix = stokes(12)
    plan = Analysis(matrix)
    for other in 3 * matrix, matrix + 1e-3 * eye(matrix.shape[0]):
        assert plan.fits(other)
        assert residual(other, plan.factorize(other)) < 1e-8
    far = random(np.random.default_rng(0), *matrix.shape, 2)
    assert not plan.fits(matrix + 1e-3 * far)
    assert not plan.fits(stokes(11))


def test_lost_pivots_are_noticed_and_made_up_for():
    matrix, rng = control(20), np.random.default_rng(0)
    barrier = matrix + diag(np.r_[10 ** rng.uniform(-10, 14, 800), np.zeros(400)])
    plan = Analysis(matrix)
    lu = plan.factorize(barrier)
    assert not plan.fits(barrier)
    assert residual(barrier, lu) < 1e-6 and lu.lu.nnz < 2 * plan.cost.entries


@pytest.mark.usefixtures("routine")
def test_the_input_is_neither_changed_nor_kept():
    """Its rows are unsorted, with duplicates, whole numbers and long indices."""
    clean = stokes(6)
    halves = np.repeat(clean.data, 2).astype(int), np.repeat(clean.indices, 2).astype(np.int64)
    starts = 2 * clean.indptr.astype(np.int64)
    flipped = halves[0][::-1].copy(), halves[1][::-1].copy(), starts[-1] - starts[::-1]
    for matrix in clean, sparse.csr_array(flipped, clean.shape):
        arrays, saved = (matrix.data, matrix.indices, matrix.indptr), matrix.copy()
        rough_cost(matrix)
        plan = Analysis(matrix)
        lu = plan.factorize(matrix)
        assert plan.fits(matrix)
        np.testing.assert_equal(arrays, (saved.data, saved.indices, saved.indptr))
        matrix.data[:] = matrix.indices[:] = 0
        assert residual(saved, lu) < 1e-8
        assert residual(saved, plan.factorize(saved)) < 1e-8


def test_a_solve_may_be_in_place():
    matrix, b = convection(6), np.arange(36.0)
    lu = Analysis(matrix).factorize(matrix)
    for solve in lu.solve, lu.solve_transposed:
        x = b.copy()
        solve(x, x)
        np.testing.assert_array_equal(x, solved(solve, b))
