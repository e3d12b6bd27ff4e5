"""Many right-hand sides at once, against one at a time and against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Copies, Inverse, Multigrid, Plan, System, measure, solved
from inexact_sqp.solves.polynomial import Polynomial
from tests.sparse_problems import laplacian

pytestmark = pytest.mark.usefixtures("path")

SIDE = 40


def with_dirichlet_rows(matrix):
    is_fixed = np.arange(matrix.shape[0]) % SIDE == 0
    kept, fixed = (sparse.diags_array(1.0 * rows) for rows in (~is_fixed, is_fixed))
    return sparse.csr_array(kept @ matrix + 7 * fixed)


def shuffled(matrix):
    order = np.random.default_rng(0).permutation(matrix.shape[0])
    return matrix[order][:, order]


PLAIN = laplacian(SIDE, SIDE)
MATRICES = {
    "plain": PLAIN,
    "negative, in small units": -1e-12 * PLAIN,
    "skew": PLAIN + sparse.diags_array([1.0, -1], offsets=[0, 1], shape=PLAIN.shape),
    "dirichlet": with_dirichlet_rows(PLAIN),
    "shuffled": shuffled(PLAIN),
}


def factors_of(matrix):
    plan, system = Plan(Budget()), System.of(matrix, "matrix")
    assert plan.beats(system)
    return plan.factorize(system)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", MATRICES)
def test_each_row_gets_its_own_solution(name, transposed):
    matrix, system = MATRICES[name], System.of(MATRICES[name], "matrix")
    cycle, b = Multigrid(matrix, "matrix"), np.random.default_rng(0).random((7, SIDE**2))
    trial = measure(cycle, system, system, system.space, 1e-5, 20)
    assert trial.degree > 1
    for solves in cycle, Polynomial(cycle, system, trial), factors_of(matrix):
        singly = np.array([solved(solves, row.copy(), transposed) for row in b])
        together = solved(solves, b.copy(), transposed)
        assert abs(together - singly).max() <= 1e-11 * abs(singly).max()
    assert abs(together @ (matrix if transposed else matrix.T) - b).max() <= 1e-6


def test_dirichlet_rows_do_not_hide_symmetry_from_the_factorization(path):
    factors = factors_of(MATRICES["dirichlet"])
    assert factors.lifting.fixed.size == SIDE
    assert path == "numpy" or factors.lu.lower is factors.lu.upper


def test_a_lone_entry_off_the_diagonal_is_no_dirichlet_row():
    matrix = with_dirichlet_rows(PLAIN)[np.roll(np.arange(SIDE**2), 1)]
    b = np.cos(np.arange(SIDE**2))
    assert matrix @ solved(factors_of(matrix), b.copy()) == pytest.approx(b, abs=1e-6)


def test_equal_sources_go_through_one_cycle():
    matrix = sparse.block_diag([PLAIN] * 5, format="csr")
    solves = Inverse(Budget(memory=0)).fit(Operator(matrix, matrix.shape, "matrix"))
    assert isinstance(solves, Copies)
    x = np.linspace(1, 2, matrix.shape[0])
    assert solved(solves, matrix @ x) == pytest.approx(x, rel=0.2)
