import numpy as np
import pyamg
import pytest
from pyamg.classical.interpolate import direct_interpolation
from scipy import sparse
from scipy.sparse.linalg import spsolve

from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Inverse, Multigrid
from inexact_sqp.solves.multigrid.hierarchy import upwinded
from inexact_sqp.solves.multigrid.ruge_stuben import coarsen
from tests.sparse_problems import laplacian

pytestmark = pytest.mark.usefixtures("path")


def upwind():
    return laplacian(60, 60) + sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(3600, 3600))


def transport(side, dim, diffusion, central=False):
    """Rotation about the middle of the first two axes, and a drift along the third."""
    s = np.indices((side,) * dim).reshape(dim, -1) / (side - 1) - 0.5
    matrix = diffusion * laplacian(*[side] * dim)
    for axis, speed in enumerate([s[1], -s[0], 0.2 + 0 * s[0]][:dim]):
        stride = side ** (dim - 1 - axis)
        ahead = sparse.diags_array(1.0 * (s[axis] < 0.5)[:-stride], offsets=stride)
        matrix = matrix + sparse.diags_array(speed / 2) @ (ahead - ahead.T)
        if not central:
            second = 2 * sparse.eye_array(side**dim) - ahead - ahead.T
            matrix = matrix + sparse.diags_array(abs(speed) / 2) @ second
    return sparse.csr_array(matrix)


def shuffled():
    order = np.random.default_rng(0).permutation(3600)
    return laplacian(60, 60)[order][:, order]


MATRICES = {
    "square": lambda: laplacian(200, 200),
    "cube": lambda: laplacian(16, 16, 16),
    "tiny": lambda: laplacian(5, 5),
    "shuffled": shuffled,
    "upwind": upwind,
    "rotation": lambda: transport(50, 2, 1e-3),
    "spiral": lambda: transport(12, 3, 1e-3),
    "mixed signs": lambda: sparse.diags_array(np.resize([1e-30, -1e-30], 3600)) @ laplacian(60, 60),
    "slight": lambda: 1e-60 * laplacian(60, 60),
    "vast": lambda: 1e60 * laplacian(60, 60),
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
    assert remaining_error(cycle, matrix, 16 if name == "rotation" else 8) < 1e-4
    u, v = np.random.default_rng(1).normal(size=(2, matrix.shape[0]))
    image = apply(cycle.solve, v)
    assert u @ image == pytest.approx(v @ apply(cycle.solve_transposed, u), rel=1e-9)
    if name not in ("upwind", "rotation", "spiral", "mixed signs"):
        assert u @ image == pytest.approx(v @ apply(cycle.solve, u), rel=1e-6)
        assert v @ image > 0
    np.testing.assert_array_equal(image, apply(Multigrid(matrix, name).solve, v))
    np.testing.assert_array_equal(matrix.data, before.data)


@pytest.mark.parametrize("matrix", [laplacian(60, 60), shuffled()])
def test_another_coarsening(matrix):
    cycle = Multigrid(matrix, "matrix", coarsening=pyamg.smoothed_aggregation_solver)
    assert remaining_error(cycle, matrix, 12) < 1e-3


@pytest.mark.parametrize("matrix", [laplacian(60, 60), shuffled()])
def test_levels_are_kept_while_they_work(matrix):
    def fit(matrix):
        cycle = reused.fit(Operator(matrix, matrix.shape, "matrix"))
        assert remaining_error(cycle, matrix, 6) < 2e-3
        return cycle

    reused = Inverse(Budget())
    first = fit(matrix)
    assert fit(matrix + sparse.diags_array(np.linspace(0, 0.1, 3600))) is first
    assert fit(1.1 * matrix) is first
    assert fit(3 * matrix) is not first


def dense(solve, size):
    return np.column_stack([apply(solve, column) for column in np.eye(size)])


@pytest.mark.parametrize("central", [False, True])
def test_the_adjoint_cycle_is_the_transpose_entry_by_entry(central):
    cycle = Multigrid(transport(18, 2, 1e-2, central), "matrix")
    forward, adjoint = dense(cycle.solve, 324), dense(cycle.solve_transposed, 324)
    assert abs(forward - forward.T).max() > 0.1 * abs(forward).max()
    np.testing.assert_allclose(adjoint, forward.T, atol=1e-12 * abs(forward).max())


def test_upwinding_turns_central_differences_into_one_sided_ones():
    central = sparse.diags_array([-0.6, 0.2, 0.4], offsets=[-1, 0, 1], shape=(9, 9), format="csr")
    np.testing.assert_allclose(upwinded(central).toarray()[4, 3:6], [-1, 1, 0])
    np.testing.assert_allclose(upwinded(central).sum(axis=1), central.sum(axis=1), atol=1e-15)


def test_slight_diffusion_across_closed_streamlines_is_kept():
    around = sparse.eye_array(40) - sparse.eye_array(40, k=-1) - sparse.eye_array(40, k=39)
    matrix = sparse.kronsum(around, 1e-3 * laplacian(40), format="csr")
    cycle = Inverse(Budget()).fit(Operator(matrix, matrix.shape, "matrix"))
    assert remaining_error(cycle, matrix, 8) < 1e-3


@pytest.mark.parametrize("thorough", [False, True])
def test_a_level_is_pyamgs(thorough):
    matrix = transport(20, 2, 0.1)
    stage, coarse = coarsen(
        matrix, 0, thorough=thorough, convective=False, thinned=False, kernels=None
    )
    fine, expected = pyamg.ruge_stuben_solver(
        matrix.copy(),
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        CF=("RS", {"second_pass": thorough}),
        interpolation="classical" if thorough else "direct",
        max_levels=2,
    ).levels
    np.testing.assert_allclose(stage.prolongation.toarray(), fine.P.toarray(), atol=1e-13)
    np.testing.assert_allclose(coarse.toarray(), expected.A.toarray(), atol=1e-13)


@pytest.mark.parametrize("density", [0.001, 0.02, 0.3])
def test_the_triple_product_is_scipys(density):
    pytest.importorskip("numba")
    from inexact_sqp.solves.multigrid.coarsening_kernels import triple_product

    rng = np.random.default_rng(0)
    a = sparse.random_array((300, 300), density=0.02, format="csr", random_state=rng)
    p = sparse.random_array((300, 200), density=density, format="csr", random_state=rng)
    np.testing.assert_allclose(triple_product(p.T.tocsr(), a, p).toarray(), (p.T @ a @ p).toarray())


@pytest.mark.parametrize("name", ["cube", "spiral", "mass"])
def test_greedy_interpolation_is_pyamgs_on_the_same_coarse_points(name):
    pytest.importorskip("numba")
    from inexact_sqp.solves.multigrid.coarsening_kernels import greedy_interpolation

    matrix = sparse.csr_array(MATRICES[name]())
    if name == "mass":  # couplings of both signs
        matrix = sparse.csr_array(laplacian(60, 60) + 0.1 * matrix)
    prolongation, is_coarse, is_exact = greedy_interpolation(matrix, 0.25)
    assert abs((matrix @ prolongation)[is_exact].data).max(initial=0) <= 1e-12 * matrix.max()
    strong = pyamg.strength.classical_strength_of_connection(matrix, 0.25, norm="min")
    expected = direct_interpolation(matrix, strong, is_coarse.astype(np.int32))
    assert 0.2 < is_coarse.mean() < 0.8
    assert abs(prolongation - expected).max() < 1e-13


def test_the_cycle_outlives_the_users_buffers():
    matrix, diagonal = laplacian(40, 40), np.full(1600, 0.01)
    whole = matrix + sparse.diags_array(diagonal)
    cycle = Multigrid(matrix, "matrix", diagonal)
    assert (matrix != laplacian(40, 40)).nnz == 0
    matrix.data[:], matrix.indices[:], diagonal[:] = np.nan, 0, np.nan
    assert remaining_error(cycle, whole, 8) < 1e-4


def test_rough_coefficients_in_3d_do_not_fill_the_levels():
    rng, edges = np.random.default_rng(0), sparse.triu(laplacian(14, 14, 14), 1, format="csr")
    edges.data *= np.exp(1.5 * rng.normal(size=edges.nnz))
    matrix = sparse.csr_array(edges + edges.T)
    matrix += sparse.diags_array(laplacian(14, 14, 14).sum(axis=1) - matrix.sum(axis=1))
    entries = []
    for thinned in (False, True):
        level = matrix
        for depth in range(3):
            options = {"thorough": True, "convective": False, "thinned": thinned, "kernels": None}
            level = coarsen(level, depth, **options)[1]
        entries.append(level.nnz)
        assert abs(level - level.T).max() < 1e-12
    assert entries[1] < 0.6 * entries[0]
    assert remaining_error(Multigrid(matrix, "matrix", thorough=True), matrix, 8) < 1e-3
