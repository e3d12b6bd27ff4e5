import importlib.util

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.cutest.collection import PAPER, instantiate
from benchmarks.cutest.separable import Separable
from benchmarks.newton_paper.baselines import IDEAL, NAIVE, convexified
from benchmarks.newton_paper.command import TABLES, measure
from benchmarks.newton_paper.published import ROWS

if not all(map(importlib.util.find_spec, ("casadi", "optiprofiler"))):
    pytest.skip("needs the extra bench", allow_module_level=True)

from benchmarks.newton_paper import problems

ROW = {row.name: row for row in ROWS}
GMRES, DENSE, FLOOR = (TABLES["6.3"][head] for head in ("GMRES", "dense", "dense, floor"))


def test_the_published_sums():
    assert len(ROWS) == 44
    assert np.sum([ROW[name].ins for name in PAPER], axis=0).tolist() == [672, 3071]


def test_paper_solves_the_paper_set_as_a_dense_transcription_does():
    for name in PAPER:
        ours, dense = measure(ROW[name], [GMRES, DENSE])
        assert ours, name
        assert ours[0] == dense[0], name
        assert abs(ours[1] - dense[1]) <= 1, name  # they count a breakdown differently


@pytest.mark.parametrize("name", ["BT2", "BT6", "GENHS28", "HS49", "HS79", "ORTHREGB"])
def test_a_floor_in_test_one_gives_the_published_counts(name):
    assert measure(ROW[name], [FLOOR]) == [ROW[name].ins]


def test_the_baselines():
    assert measure(ROW["HS47"], [NAIVE]) == [ROW["HS47"].naive] == [None]
    assert measure(ROW["HS7"], [IDEAL]) == [ROW["HS7"].ideal]
    w, a = np.diag([-9.0, -0.5, 1]), np.array([[1.0, 0, 0]])
    assert convexified(w, a) == pytest.approx(w + 1.1111 * np.eye(3))


@pytest.mark.parametrize("name", ["CATENA", "EIGENA2", "EIGENCCO", "FCCU", "HS8", "HS111LNP"])
def test_sizes_are_the_tables(name):
    model = problems.load(name)
    assert (model.n, model.m) == (ROW[name].n, ROW[name].m)
    assert np.isinf([model.lower, model.upper]).all()


LAPLACIAN = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)


@pytest.mark.parametrize(
    ("model", "sizes"),
    [
        (problems.eigen("EIGENA2", np.diag([1.0, 2, 3]), d_factor=1), [3]),
        (problems.eigen("EIGENBCO", LAPLACIAN), [3]),
        (problems.dtoc1nd("DTOC1ND", 4, 2, 3), [4, 2, 3]),
    ],
)
def test_our_formulas_are_the_collections_but_for_the_order(model, sizes):
    other = Separable(instantiate(model.name, *sizes))
    is_free = other.lower < other.upper
    for offset in 0, 0.3:
        x, y = model.x0 + offset, other.x0 + offset * is_free
        (f, c), (other_f, other_c) = model.values(x), other.values(y)
        assert f == pytest.approx(other_f)
        assert np.sort(c) == pytest.approx(np.sort(other_c))
        assert np.sort(model.gradient(x)) == pytest.approx(np.sort(other.gradient(y)[is_free]))


def test_the_command(capsys):
    assert main(["newton_paper", "HS28", "HS50"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].count("9 / 62") == 9
