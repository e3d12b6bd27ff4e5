"""The compiled factors against dense algebra, and the rule for loading them."""

import numpy as np
import pyamg
import pytest
from scipy import sparse

from inexact_sqp.compiled import switch
from inexact_sqp.solves.factorization import Analysis, SymmetricAnalysis, graph

supernodal = pytest.importorskip("inexact_sqp.solves.factorization.supernodal")


def scattered(rng, size, density):
    half = sparse.random_array((size, size), density=density, random_state=rng)
    return half + sparse.diags_array(rng.choice([-1.0, 1], size) * (1 + 3 * density * size))


def poisson(*shape):
    return sparse.csr_array(pyamg.gallery.poisson(shape))


@pytest.mark.parametrize("is_symmetric", [True, False])
@pytest.mark.parametrize(("size", "density"), [(1, 1), (30, 0), (60, 0.03), (450, 0.02)])
def test_solves_and_pivots_in_any_order_and_for_changing_patterns(size, density, is_symmetric):
    rng, factorize = np.random.default_rng(size), supernodal.Factorizer()
    for _ in range(2):
        matrix = scattered(rng, size, density)
        matrix = sparse.csc_array(matrix + matrix.T if is_symmetric else matrix)
        factors, dense, b = factorize(matrix, is_symmetric), matrix.toarray(), rng.random((size, 3))
        assert factors.solve(b) == pytest.approx(np.linalg.solve(dense, b))
        assert factors.solve(b[:, 0], "T") == pytest.approx(np.linalg.solve(dense.T, b[:, 0]))
        assert np.log(abs(factors.pivots)).sum() == pytest.approx(np.linalg.slogdet(dense)[1])
        if is_symmetric:
            assert (factors.pivots > 0).sum() == (np.linalg.eigvalsh(dense) > 0).sum()


@pytest.mark.parametrize("corner", [0.0, np.nan])
def test_a_bad_pivot_gives_no_factors(corner):
    matrix = sparse.csc_array([[corner, 1.0], [1.0, 2.0]])
    assert supernodal.Factorizer()(matrix, True) is None


def test_pivoting_takes_over_where_a_pivot_vanishes_on_the_way(monkeypatch):
    monkeypatch.setenv(switch.SWITCH, "1")
    matrix = poisson(40) - sparse.eye_array(40)  # its leading 2×2 block is singular
    factors, x = Analysis(matrix).factorize(matrix), np.empty(40)
    factors.solve(np.ones(40), x)
    assert not isinstance(factors.lu, supernodal.SupernodalFactors)
    assert matrix @ x == pytest.approx(1)


def test_a_symmetric_matrix_in_any_units_has_one_triangle(monkeypatch):
    monkeypatch.setenv(switch.SWITCH, "1")
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-3, 3, 144))
    matrix, x = sparse.csr_array(units @ poisson(12, 12) @ units), np.empty(144)
    factors = Analysis(matrix).factorize(matrix)
    factors.solve_transposed(units.diagonal(), x)
    assert factors.lu.lower is factors.lu.upper
    assert matrix @ x == pytest.approx(units.diagonal())


def test_both_paths_count_the_same_fill(monkeypatch):
    dense = scattered(np.random.default_rng(0), 200, 0.005).toarray()  # for 32-bit indices
    pattern, found = graph.graph_of(sparse.csr_array(dense)), []
    for setting in "01":
        monkeypatch.setenv(switch.SWITCH, setting)
        found.append(graph.column_counts(pattern, graph.minimum_degree(pattern)))
    assert np.array_equal(*found)


def test_the_kernels_are_loaded_once_repeated_factors_repay_that(monkeypatch):
    monkeypatch.setenv(switch.SWITCH, "auto")
    analysis = Analysis(matrix := poisson(100, 100))
    calls = round(switch.LOADING / analysis.cost.seconds) + 1
    kinds = [type(analysis.factorize(matrix).lu).__name__ for _ in range(calls)]
    assert (kinds[0], kinds[-1]) == ("SuperLU", "SupernodalFactors")
    # Medium sizes then use them too, but not small ones.
    module = "inexact_sqp.compiled.kernels"
    assert switch.load_kernels(module, switch.MEDIUM) and not switch.load_kernels(module, 1000)


def test_metis_orders_a_mesh_in_3d_for_less_work(monkeypatch):
    pytest.importorskip("pymetis")
    blocks, flops = (sparse.eye_array(1728, format="csr"), poisson(12, 12, 12)), []
    for least in 0, np.inf:
        monkeypatch.setattr("inexact_sqp.solves.factorization.symmetric._DISSECTED", least)
        flops.append(SymmetricAnalysis(*blocks).cost.flops)
    assert flops[0] < 0.9 * flops[1]
