"""The cycle on state and adjoint together, and when `PDEProblem` takes it."""

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from inexact_sqp import InexactNewton
from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Inverse, Multigrid
from operators import PDEProblem, gallery

pytestmark = [
    pytest.mark.usefixtures("path"),
    pytest.mark.parametrize("path", ["numba"], indirect=True),
]

SIDE = 48
SIZE, H = SIDE**2, 1 / (SIDE + 1)
PLACES = H * (np.indices((SIDE, SIDE)).reshape(2, -1) + 1)
LAPLACIAN = sparse.csr_array(pyamg.gallery.poisson((SIDE, SIDE), format="csr")) / H**2
ONES, LEFT, RIGHT = np.ones(SIZE), 1.0 * (PLACES[0] < 0.5), 1.0 * (PLACES[0] > 0.6)
ORDER = np.random.default_rng(0).permutation(SIZE)
SYSTEMS = {
    "weak": (LAPLACIAN, -ONES, ONES),
    "strong": (LAPLACIAN, -1e12 * ONES, ONES),
    "apart": (LAPLACIAN, -1e5 * RIGHT, LEFT),
    "negative": (-LAPLACIAN, -1e4 * ONES, ONES),
    "slight units": (1e-60 * LAPLACIAN, -1e-116 * ONES, ONES),
    "no coarse level": (4 * sparse.eye_array(SIZE) + abs(LAPLACIAN) * H**2, -1e3 * LEFT, ONES),
    "shuffled": (LAPLACIAN[ORDER][:, ORDER], -1e5 * LEFT[ORDER], ONES),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_coupled_cycle_converges_to_the_direct_solution(name):
    from inexact_sqp.solves.multigrid.coupled import CoupledCycle

    matrix, p, q = SYSTEMS[name]
    unit = np.sqrt(q.max() / -p.min())  # of the second field
    blocks = [[matrix, sparse.diags_array(p * unit)], [sparse.diags_array(q / unit), matrix]]
    whole = sparse.block_array(blocks, format="csc")
    b = whole @ np.random.default_rng(0).random(2 * SIZE)
    cycle, x = CoupledCycle(Multigrid(matrix, name), p, q), np.zeros(2 * SIZE)
    for _ in range(10):
        first, second = np.split(b - whole @ x, 2)
        cycle.solve(first, unit * second, out=(first, second))
        x += np.concatenate([first, second / unit])
    np.testing.assert_allclose(x, spsolve(whole, b), atol=1e-4)


def rotation(speed):
    """Central differences of a wind around the middle, which leaves round vectors alone."""
    ahead = sparse.eye_array(SIDE, k=1)
    centred, same = (ahead - ahead.T) / (2 * H), sparse.eye_array(SIDE)
    along = sparse.kron(centred, same), sparse.kron(same, centred)
    wind = PLACES[1] - 0.5, 0.5 - PLACES[0]
    return speed * sum(sparse.diags_array(w) @ d for w, d in zip(wind, along, strict=True))


@pytest.mark.parametrize(("speed", "is_taken"), [(0, True), (0.5, True), (25, False), (1e3, False)])
def test_a_cycle_serves_the_transpose_only_under_slight_convection(speed, is_taken):
    matrix = sparse.csr_array(LAPLACIAN + rotation(speed))
    levels = Inverse(Budget())
    assert bool(levels.fit_both_ways(Operator(matrix, matrix.shape, "c_y"))) == is_taken


STRIPS = sparse.kron(sparse.eye_array(SIDE), np.ones((SIDE, SIDE)) / SIDE)  # their averages


def solve(observed=ONES, controlled=ONES, matrix=LAPLACIAN, source=None, alpha=1e-7, **options):
    weight = observed if sparse.issparse(observed) else sparse.diags_array(observed)
    if source is None:
        source = sparse.eye_array(SIZE, format="csr")[:, np.flatnonzero(controlled)]
    k, target = source.shape[1], 3 * np.exp(-20 * ((PLACES - 0.45) ** 2).sum(0))
    problem = PDEProblem(
        states=SIZE,
        controls=k,
        objective=lambda y, u: ((y - target) @ (weight @ (y - target)) + alpha * u @ u) / 2,
        gradient=lambda y, u: (weight @ (y - target), alpha * u),
        residual=lambda y, u: matrix @ y + y**3 - source @ u,
        jacobian=lambda y, u: (matrix + sparse.diags_array(3 * y**2), -source),
        hessian=lambda y, u, p: sparse.block_diag(
            [weight + sparse.diags_array(6 * y * p), alpha * sparse.eye_array(k)]
        ),
        regularization=alpha * sparse.eye_array(k),
        **options,
    )
    result = InexactNewton().solve(problem, np.zeros(SIZE + k))
    assert result.success
    return result


@pytest.mark.parametrize(
    "model",
    [{}, {"observed": LEFT}, {"controlled": LEFT}, {"control_bounds": (0, 150)}],
    ids=["whole", "observed in part", "controlled in part", "bounded"],
)
def test_the_default_is_far_quicker_than_general_where_the_control_is_cheap(model):
    default, general = solve(**model), solve(**model, preconditioner="general")
    assert default.fun == pytest.approx(general.fun, rel=1e-6)
    assert default.inner_iterations <= general.inner_iterations / 2


@pytest.mark.parametrize(
    "model", [{"source": LAPLACIAN / 1e3}, {"observed": STRIPS}], ids=["rough control", "averages"]
)
def test_where_lumping_is_unfair_the_default_is_general(model):
    default, general = (solve(**model, alpha=1e-3, preconditioner=p) for p in ("auto", "general"))
    np.testing.assert_array_equal(default.x, general.x)


@pytest.mark.parametrize(
    "model",
    [
        {"matrix": LAPLACIAN + rotation(300)},
        {"multigrid": pyamg.ruge_stuben_solver},
    ],
    ids=["convection", "own coarsening"],
)
def test_where_the_collective_cycle_does_not_apply_the_default_is_presb(model):
    default, general = (solve(**model, alpha=1e-5, preconditioner=p) for p in ("auto", "general"))
    assert default.preconditioner.startswith("PRESB")
    assert default.fun == pytest.approx(general.fun, rel=1e-6)
    assert default.inner_iterations <= general.inner_iterations


def test_state_bounds_rule_the_collective_cycle_out():
    model = {"state_bounds": (None, 2), "alpha": 1e-5}
    default, general = (solve(**model, preconditioner=p) for p in ("auto", "general"))
    assert default.preconditioner.startswith("pointwise matching")
    assert default.fun == pytest.approx(general.fun, rel=1e-6)
    assert default.inner_iterations <= general.inner_iterations


def test_iterations_are_few_for_every_control_cost():
    results = [
        InexactNewton().solve(*gallery.semilinear_control(63, 2, 0.01**k)) for k in (1, 2, 4)
    ]
    assert all(result.success and result.inner_iterations <= 13 for result in results)
