"""The first compilation, in another process."""

import os
import subprocess
import sys
import time
from functools import partial

import pytest

from inexact_sqp import InexactNewton
from inexact_sqp.compiled import background, switch
from inexact_sqp.newton import warm_up
from operators import gallery

pytest.importorskip("numba")

load = partial(switch.load_kernels, "inexact_sqp.compiled.kernels")


@pytest.fixture
def started(monkeypatch, tmp_path):
    """The commands that a new installation starts. A process that does nothing runs instead."""
    commands, start = [], subprocess.Popen

    def record(command, **options):
        commands.append(command)
        return start([sys.executable, "-c", ""], **options)

    monkeypatch.setenv(switch.SWITCH, "auto")
    monkeypatch.setattr(background, "_marker", lambda: tmp_path / "marker")
    monkeypatch.setattr(subprocess, "Popen", record)
    return commands


def test_a_first_solve_runs_on_numpy_and_the_next_finds_the_kernels(started, capsys):
    result = InexactNewton().solve(*gallery.semilinear_control(230), verbose=True)
    assert result.success and not switch.are_loaded()
    assert "another process is compiling" in capsys.readouterr().out
    assert [command[-1] for command in started] == ["inexact_sqp.newton.warm_up"]
    background.mark_compiled()
    assert load(switch.LARGE) and len(started) == 1


def test_a_lost_attempt_is_not_waited_for_or_repeated(started):
    assert not load(switch.LARGE)
    os.utime(background._marker(), (time.time() - 1000,) * 2)
    assert load(switch.LARGE) and len(started) == 1


def test_a_program_that_embeds_python_starts_nothing(started, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/simulator")
    assert load(switch.LARGE) and not started


def test_a_huge_problem_waits_for_the_kernels(started):
    assert load(switch.HUGE) and not started


def test_the_warm_up_reaches_both_cycles_and_the_factors(monkeypatch):
    monkeypatch.setenv(switch.SWITCH, "1")
    warm_up.compile_kernels()
    for module in "multigrid.compiled", "factorization.supernodal", "factorization.supernodes":
        assert f"inexact_sqp.solves.{module}" in switch.ACCOUNT.modules
    visits = sys.modules["inexact_sqp.solves.multigrid.visits"]
    assert len(visits.subtract_product.signatures) >= 2  # on numbers, and on pairs


def test_repeated_solves_of_medium_size_load_the_kernels(monkeypatch):
    monkeypatch.setenv(switch.SWITCH, "auto")
    monkeypatch.setattr(switch, "LOADING", 0.05)
    solves = (InexactNewton().solve(*gallery.semilinear_control(105)) for _ in range(3))
    first, _, last = solves
    assert "PRESB" in first.preconditioner and "collective" in last.preconditioner
    assert last.fun == pytest.approx(first.fun, rel=1e-8)
