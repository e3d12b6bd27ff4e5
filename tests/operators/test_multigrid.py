import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from inexact_sqp.linear import Operator
from operators.multigrid import Multigrid, ReusedMultigrid

pytestmark = pytest.mark.usefixtures("path")


def poisson(*shape):
    return sparse.csr_array(pyamg.gallery.poisson(shape, format="csr"))


def upwind():
    return poisson(60, 60) + sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(3600, 3600))


def shuffled():
    order = np.random.default_rng(0).permutation(3600)
    return poisson(60, 60)[order][:, order]


MATRICES = {
    "square": lambda: poisson(200, 200),
    "cube": lambda: poisson(16, 16, 16),
    "tiny": lambda: poisson(5, 5),
    "shuffled": shuffled,
    "upwind": upwind,
    "mixed signs": lambda: sparse.diags_array(np.resize([1e-30, -1e-30], 3600)) @ poisson(60, 60),
    "mass": lambda: pyamg.gallery.stencil_grid(
        [[1, 1, 0], [1, 6, 1], [0, 1, 1]], (60, 60), float, "csr"
    ),
    "diagonal": lambda: sparse.diags_array(np.arange(1.0, 100_001)),  # must not be made dense
}


def apply(solve, b):
    out = np.full(len(b), np.nan)
    solve(b.copy(), out)
    return out


def remaining_error(cycle, matrix, cycles):
    b = matrix @ np.random.default_rng(0).random(matrix.shape[0])
    exact, x = spsolve(matrix.tocsc(), b), np.zeros(len(b))
    for _ in range(cycles):
        x += apply(cycle.solve, b - matrix @ x)
    return np.linalg.norm(x - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("name", MATRICES)
def test_the_cycle_converges_repeats_itself_and_has_a_true_transpose(name):
    matrix = MATRICES[name]()
    before = matrix.copy()
    cycle = Multigrid(matrix, name)
    assert remaining_error(cycle, matrix, 8) < 1e-4
    u, v = np.random.default_rng(1).normal(size=(2, matrix.shape[0]))
    image = apply(cycle.solve, v)
    assert u @ image == pytest.approx(v @ apply(cycle.solve_transposed, u), rel=1e-9)
    if name not in ("upwind", "mixed signs"):
        assert u @ image == pytest.approx(v @ apply(cycle.solve, u), rel=1e-6)
        assert v @ image > 0
    np.testing.assert_array_equal(image, apply(Multigrid(matrix, name).solve, v))
    np.testing.assert_array_equal(matrix.data, before.data)


@pytest.mark.parametrize("matrix", [poisson(60, 60), shuffled()])
def test_another_coarsening(matrix):
    cycle = Multigrid(matrix, "matrix", coarsening=pyamg.smoothed_aggregation_solver)
    assert remaining_error(cycle, matrix, 12) < 1e-3


@pytest.mark.parametrize("matrix", [poisson(60, 60), shuffled()])
def test_levels_are_kept_while_they_work(matrix):
    def fit(matrix):
        cycle = reused.fit(Operator(matrix, matrix.shape, "matrix"))
        assert remaining_error(cycle, matrix, 6) < 2e-3
        return cycle

    reused = ReusedMultigrid(None)
    first = fit(matrix)
    assert fit(matrix + sparse.diags_array(np.linspace(0, 0.1, 3600))) is first
    assert fit(1.1 * matrix) is first
    assert fit(3 * matrix) is not first
