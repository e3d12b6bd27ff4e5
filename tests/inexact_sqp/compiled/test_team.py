import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

numba = pytest.importorskip("numba")

from inexact_sqp.compiled import kernels, team  # noqa: E402
from inexact_sqp.compiled.team import spread  # noqa: E402


@pytest.fixture(autouse=True)
def five_threads(monkeypatch):
    monkeypatch.setattr(team, "THREADS", 5)
    monkeypatch.setattr(team, "GRAIN", 10)
    team.assemble()


@numba.njit(nogil=True)
def visit(start, stop, visits, broken):
    if start == broken:
        raise MemoryError
    for i in range(start, stop):
        visits[i] += 1


@numba.njit(nogil=True)
def visit_all(edges, visits, rounds, broken):
    for _ in range(rounds):
        spread(visit, edges, (visits, broken))


def count_visits(rounds, broken=-1):
    visits = np.zeros(1000, np.int64)
    visit_all(team.partition(1000, 1000), visits, rounds, broken)
    return set(visits.tolist())


def test_every_part_is_done_once_whoever_gets_to_it():
    assert team.partition(1000, 1000).tolist() == [0, 200, 400, 600, 800, 1000]
    assert count_visits(50_000) == {50_000}


def test_callers_in_several_threads_do_not_mix_their_parts():
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(count_visits, [20_000] * 3)) == [{20_000}] * 3


@pytest.mark.parametrize("broken", [0, 400, 800])
def test_a_failed_part_raises_and_leaves_the_team_working(broken):
    for _ in range(200):
        with pytest.raises(MemoryError):
            count_visits(1, broken)
        assert count_visits(3) == {3}


def test_workers_fall_asleep_and_wake():
    states = team.native.MEMORY[team._SLOT + team._STATE :: team._SLOT][:4]
    for _ in range(2):
        assert count_visits(10) == {10}
        deadline = time.monotonic() + 100
        while (states != team._ASLEEP).any() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert (states == team._ASLEEP).all()


@pytest.mark.parametrize("size", [0, 1, 7, 5000, 20_001])
def test_kernels_agree_with_scipy_and_do_not_depend_on_the_threads(size, monkeypatch):
    rng = np.random.default_rng(size)
    rows, x = rng.normal(size=(3, size)), rng.normal(size=size)
    places = np.sort(rng.integers(max(size, 1), size=(size, 4))).astype(np.int32).ravel()
    pointers = np.arange(0, 4 * size + 1, 4, dtype=np.int32)  # with repeated columns
    matrix = sparse.csr_array((rng.normal(size=4 * size), places, pointers), shape=(size, size))

    def results():
        arrays, (image, back) = kernels.csr_arrays(matrix), np.full((2, size), np.nan)
        kernels.product(2.0, arrays, x, image, False)
        kernels.transposed_product(2.0, arrays, kernels.column_blocks(arrays, size), x, back, False)
        return np.concatenate([kernels.dots(rows, x), image, back, kernels.diagonal(arrays)])

    threaded = results()
    expected = [rows @ x, 2 * matrix @ x, 2 * matrix.T @ x, matrix.diagonal()]
    np.testing.assert_allclose(threaded, np.concatenate(expected), atol=1e-11)
    monkeypatch.setattr(team, "THREADS", 1)
    team.assemble()
    np.testing.assert_array_equal(results(), threaded)
