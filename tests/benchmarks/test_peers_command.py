"""The harness: separate processes, failures as rows, ratios and the exit status."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.__main__ import main
from benchmarks.check import Verdict
from benchmarks.peers import process, table
from benchmarks.peers.case import Case
from benchmarks.peers.command import select_cases
from benchmarks.peers.compare import compare
from benchmarks.peers.solvers import SOLVERS, Solver
from benchmarks.peers.worker import Report

CASE = Case("semilinear_control", 7, 2)
FAKES = """
import os, time
import numpy as np
from benchmarks.peers.case import Answer

prepared = []

def wrong(case):
    prepared.append(case)
    return lambda: Answer(np.zeros(case.variables), True, len(prepared))

def logs(case):
    print("noise on stdout", flush=True)
    with open(os.environ["TURNS"], "a") as turns:
        print(os.getpid(), file=turns)
    return wrong(case)

def hangs(case):
    return lambda: time.sleep(600)

def hangs_on_repeat(case):
    return hangs(case) if prepared else wrong(case)

def raises(case):
    raise MemoryError("no room")

def killed(case):
    os.kill(os.getpid(), 9)

def exits(case):
    os._exit(0)
"""


@pytest.fixture(autouse=True)
def fakes(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "fakes.py").write_text(FAKES)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def rows(output: str) -> dict[str, list[str]]:
    return {words[0]: words[1:] for words in map(str.split, output.splitlines()) if words}


@pytest.mark.parametrize(
    ("fake", "reason"),
    [("raises", "MemoryError: no room"), ("killed", "signal 9"), ("exits", "without an answer")],
)
def test_a_crash_is_reported(fake: str, reason: str) -> None:
    outcome = process.run(Solver(fake, f"fakes:{fake}"), CASE, 0, 60)
    assert isinstance(outcome, process.Failed)
    assert reason in outcome.reason


def test_the_time_limit_ends_a_solver() -> None:
    outcome = process.run(Solver("slow", "fakes:hangs"), CASE, 0, 0.5)
    assert outcome == process.Failed("timed out after 0.5 s")


def test_solves_before_the_time_limit_count() -> None:
    outcome = process.run(Solver("slow", "fakes:hangs_on_repeat"), CASE, 3, 3.0)
    assert isinstance(outcome, process.Finished)
    assert len(outcome.report.seconds) == 1


def test_repeats_are_fresh_and_the_parents_memory_is_not_counted() -> None:
    ballast = np.ones(25_000_000)
    outcome = process.run(Solver("wrong", "fakes:wrong"), CASE, 2, 60)
    assert isinstance(outcome, process.Finished)
    assert len(outcome.report.seconds) == outcome.report.outer == 3
    assert 1e6 < outcome.report.peak_bytes < ballast.nbytes


def test_the_solvers_take_turns(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("TURNS", str(tmp_path / "turns"))
    compare(CASE, [Solver(name, "fakes:logs") for name in "ab"], 2, 60)
    turns = (tmp_path / "turns").read_text().split()
    assert turns[0] != turns[1]
    assert turns == turns[:2] * 3


def test_ratios_use_the_later_solves_and_need_two_right_answers() -> None:
    def row(seconds: list[float], fault: str | None = None) -> table.Row:
        return table.Row("name", Verdict(fault), Report(seconds, 10**8, True, 1, None, []))

    def ratio(peer: table.Row, ours: table.Row) -> str:
        return table.format_row(peer, CASE, ours).split()[2]

    assert ratio(row([9.0, 5.0, 6.0, 50.0]), row([30.0, 2.0])) == "3.00"
    assert ratio(row([6.0], "wrong"), row([2.0])) == "-"
    assert ratio(row([6.0]), row([2.0], "wrong")) == "-"


def test_failing_peers_are_rows(
    monkeypatch: pytest.MonkeyPatch, capsys: pytest.CaptureFixture[str]
) -> None:
    monkeypatch.setitem(SOLVERS, "ipopt", Solver("ipopt", "", requires="no_such_module"))
    monkeypatch.setitem(SOLVERS, "rol", Solver("rol", "fakes:wrong"))
    assert main(["peers", "--grid", "7", "--solvers", "forward", "rol", "ipopt"]) == 0
    printed = rows(capsys.readouterr().out)
    assert printed["ipopt"][:2] == ["not", "installed:"]
    assert "FAILED:" in printed["rol"]
    assert printed["forward"][-1] == "ok"


def test_our_wrong_answer_fails_the_command(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(SOLVERS, "ours", Solver("ours", "fakes:wrong", ours=True))
    assert main(["peers", "--grid", "7", "--solvers", "ours"]) == 1


@pytest.mark.parametrize(
    "option", ["--grid=1", "--repeats=-1", "--time-limit=nan", "--solvers=cplex", "--dim=4"]
)
def test_bad_options_are_refused(option: str) -> None:
    with pytest.raises(SystemExit, match="2"):
        main(["peers", option])


def test_case_selection() -> None:
    assert select_cases(None, [7], None) == [CASE]
    assert select_cases("semilinear_control", None, 3) == [Case("semilinear_control", 31, 3)]
    assert Case("semilinear_control", 511, 2) in select_cases(None, None, None)


def test_our_answer_passes_the_check(capsys: pytest.CaptureFixture[str]) -> None:
    command = ["peers", "--grid=15", "--dim=3", "--repeats=0", "--solvers", "ours", "piecewise"]
    assert main(command) == 0
    assert rows(capsys.readouterr().out)["ours"][1] == "1.00"


def test_our_process_loads_no_peer_and_no_reference_model() -> None:
    script = (
        "import sys, benchmarks.peers.worker, benchmarks.peers.solvers.ours\n"
        "assert not {'casadi', 'pyrol', 'benchmarks.models'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=process.CHECKOUT, check=True)
