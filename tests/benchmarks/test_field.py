"""The field's models, their check, their peer and the command."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.field import check, design, lu, table
from benchmarks.field.cases import CASES, DEFAULT
from benchmarks.field.model import TOLERANCE
from benchmarks.field.reduced import ReducedSpace
from benchmarks.field.remedies import REMEDIES
from benchmarks.field.solvers import DEFAULTS, PEER, PEER_MULTIGRID, solve
from benchmarks.field.timing import compare
from benchmarks.field.worker import Job, Run, Worker
from inexact_sqp import InexactNewton, check_derivatives

pytest.importorskip("skfem")

DISTINCT = [name for name in CASES if not name.endswith(("-fine", "-64", "-96"))]
VARIANTS = {"total-variation-varying", "topology-side", "cantilever"}  # alike to peer and check
VARIANTS |= {"integral-limit"}  # which no peer takes


def rows(output):
    """The table's rows, as dictionaries from the columns' names to the cells."""
    lines = [line[2:-2].split(" | ") for line in output.splitlines() if line.startswith("| ")]
    return [dict(zip(lines[0], line, strict=True)) for line in lines[1:]]


@pytest.mark.parametrize("name", DISTINCT)
def test_derivatives_are_right(name):
    model = CASES[name].build(3)
    x = model.x0 + 0.1 * np.random.default_rng(0).random(model.x0.size)
    report = check_derivatives(model.problem(), x)
    assert report.ok, str(report)


@pytest.mark.parametrize("name", sorted(set(DISTINCT) - VARIANTS))
def test_the_check_passes_the_peer_and_fails_wrong_answers(name):
    model = CASES[name].build(CASES[name].small)
    answer = solve(PEER, model)
    assert not answer.failure
    assert check.error(model, answer.x) <= model.tolerance

    y, u = model.split(answer.x)
    feasible = ReducedSpace(model).state(y, 0.999 * u)
    for wrong in np.append(1.001 * y, u), np.append(feasible, 0.999 * u), np.nan * answer.x:
        assert check.error(model, wrong) > 10 * model.tolerance


@pytest.mark.parametrize("name", ["elasticity-3d", "stokes-3d"])
def test_the_check_is_the_same_without_a_factorization(name, monkeypatch):
    model = CASES[name].build(3)
    x = solve(PEER, model).x
    factorized = check.error(model, x)
    monkeypatch.setattr(check, "LARGEST_3D_LU", 0)
    monkeypatch.delattr(check, "BlockLU")
    assert check.error(model, x) == pytest.approx(factorized, abs=model.tolerance / 20)


def test_the_peer_passes_on_multigrid_too():
    model = CASES["tomography"].build(5)
    assert check.error(model, solve(PEER_MULTIGRID, model).x) <= model.tolerance


@pytest.mark.parametrize("remedy", REMEDIES)
def test_remedies_find_the_optimum(remedy):
    model = CASES["elasticity"].build(4)
    answer = solve(remedy, model)
    assert not answer.failure
    assert check.error(model, answer.x) < 1e-4


@pytest.mark.parametrize(("name", "count"), [("wave", 1), ("helmholtz", 1), ("reaction", 4)])
def test_equal_blocks_share_a_factorization(name, count, monkeypatch):
    model, random = CASES[name].build(4), np.random.default_rng(0)
    c_y = model.functions.jacobian(*model.split(random.random(model.x0.size)))[0]
    factorized, factorize = [], lu.LU
    monkeypatch.setattr(lu, "LU", lambda block: factorized.append(block) or factorize(block))
    latest, b = lu.LatestLU(model.blocks), random.random(c_y.shape[0])
    np.testing.assert_allclose(c_y @ latest.of(c_y).solve(b), b, atol=1e-9)
    np.testing.assert_allclose(c_y.T @ latest.of(c_y.copy()).solve_transposed(b), b, atol=1e-9)
    assert len(factorized) == count


def test_the_command_prints_a_row_for_each_case(capsys):
    assert main(["field", "--small", "--repeats", "1", "--cases", "p2"]) == 0
    (row,) = rows(capsys.readouterr().out)
    assert (row["Case"], row["Variables"], row["Wanted"]) == ("p2", "2,050", "6/60")
    assert float(row["Error"]) <= TOLERANCE
    assert float(row["Ratio to remedy"].split()[0]) > 0
    assert float(row["Ratio to peer"].split()[0]) > 0


def test_a_failure_of_the_defaults_is_a_cell_and_the_exit_status(capsys):
    assert main(["field", "--small", "--only-defaults", "--max-time", "1e-9", "--cases", "p2"]) == 1
    (row,) = rows(capsys.readouterr().out)
    assert "time limit" in row["Outer/inner"]
    assert row["Ratio to peer"] == table.NOTHING


def test_refinement_and_memory_tables(capsys, monkeypatch):
    monkeypatch.setitem(CASES, "p1", replace(CASES["p1"], size=32, large=32))
    assert main(["field", "--refinement", "--cases", "p1"]) == 0
    (row,) = rows(capsys.readouterr().out)
    assert row["Variables"] == "130, 514, 2,050"
    assert float(row["Growth"]) > 0
    assert main(["field", "--large", "--cases", "p1"]) == 0
    (row,) = rows(capsys.readouterr().out)
    if sys.platform == "linux":
        assert 0 < int(row["Bytes a variable"].replace(",", "")) < 20_000


def test_the_design_tables(capsys, monkeypatch):
    assert main(["field", "--design", "--cases", "integral-limit", "--sizes", "9"]) == 0
    assert [row["State"] for row in rows(capsys.readouterr().out)] == ["zero", "solved"]
    monkeypatch.setattr(design, "NOISES", [0.05])
    assert main(["field", "--sweep", "--sizes", "4", "--seeds", "1"]) == 0
    for row in rows(capsys.readouterr().out):
        assert row["Solved"] == "2 of 2"
        assert float(row["Largest ratio"]) <= 1.5


def test_the_check_sees_an_integral_limit_that_is_missed():
    model = CASES["integral-limit"].build(9)
    free = InexactNewton().solve(model.problem(side_constraints=None), model.x0)
    assert check.error(model, free.x) > 0.5


def test_large_refuses_a_case_without_a_large_mesh(capsys):
    assert main(["field", "--large", "--cases", "p2"]) == 2
    assert "stokes-3d" in capsys.readouterr().err


def test_the_worker_outlives_a_time_limit_and_an_exception():
    case = CASES["topology"]
    with Worker() as worker:
        assert worker.run(Job(case, 16, PEER, 0.01)).failure == "time limit"
        assert worker.run(Job(case, 3, "unknown", 10)).failure.startswith("KeyError")


def test_times_are_medians_of_warm_runs_in_turns():
    class Scripted:
        def __init__(self):
            self.order, self.seconds = [], iter([9.0, 8.0, 1.0, 5.0, 2.0])

        def run(self, job):
            self.order.append(job.solver)
            is_warm = self.order.count(job.solver) > 1
            return Run(
                seconds=next(self.seconds),
                is_warm=is_warm,
                failure="stalled" * (job.solver == PEER),
            )

    worker = Scripted()
    runs = compare(worker, [Job(CASES["p1"], 4, solver, 1) for solver in (DEFAULTS, PEER)], 3)
    assert worker.order == [DEFAULTS, PEER, DEFAULTS, DEFAULTS, DEFAULTS]
    assert (runs[DEFAULTS].seconds, runs[PEER].failure) == (2.0, "stalled")


def test_other_commands_do_not_need_scikit_fem():
    program = "import sys, benchmarks.field.command; sys.exit('skfem' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize("name", DEFAULT)
def test_the_defaults_solve_each_kind_in_flat_counts(name):
    case = DEFAULT[name]
    models = case.build(case.small), case.build(2 * case.small)
    coarse, fine = (InexactNewton().solve(model.problem(), model.x0) for model in models)
    assert coarse.success
    assert fine.success
    outer, inner = case.wanted or (6, 100)
    assert max(coarse.nit, fine.nit) <= outer
    assert fine.inner_iterations <= min(inner, 1.5 * coarse.inner_iterations)
    accurate = InexactNewton(tol=1e-10).solve(models[0].problem(), models[0].x0)
    assert check.error(models[0], accurate.x) <= models[0].tolerance
    assert coarse.fun == pytest.approx(accurate.fun, rel=1e-6)


def test_rounding_errors_at_a_zero_start_give_a_flow_no_units():
    from benchmarks.field.models import stokes  # needs scikit-fem

    model = stokes.build(24)
    result = InexactNewton(max_iterations=5).solve(REMEDIES["presb-lu"](model), model.x0)
    assert result.success, result.message
