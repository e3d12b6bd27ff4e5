import importlib.util
import os

import pytest

from inexact_sqp.compiled import background, switch

WORKERS = 2  # each compiles the kernels and imports JAX and PyTorch, so more gain little


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Plain `pytest` runs in several processes. With `-n 0` or a path it runs in one."""
    option, is_whole = config.option, not config.option.file_or_dir
    if not config.pluginmanager.hasplugin("xdist") or hasattr(config, "workerinput"):
        return
    if option.numprocesses is None and is_whole and not option.usepdb and os.cpu_count() > 1:
        option.numprocesses, option.dist = WORKERS, "worksteal"
    if option.numprocesses:  # BLAS's threads would spin on the other worker's core
        for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS":
            os.environ.setdefault(name, "1")


def pytest_sessionstart():
    """Tests compile what they need when they need it, and not in another process."""
    if importlib.util.find_spec("numba"):
        background.mark_compiled()


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    """Or a test's path would depend on whether an earlier one has loaded the kernels."""
    monkeypatch.setattr(switch, "ACCOUNT", switch.Account())


@pytest.fixture(params=["numpy", "numba"])
def path(request, monkeypatch):
    """Runs a test on both paths; the compiled one in three threads however small the problem."""
    monkeypatch.setenv("INEXACT_SQP_FAST", "1" if request.param == "numba" else "0")
    if request.param == "numba":
        pytest.importorskip("numba")
        monkeypatch.setattr("inexact_sqp.compiled.team.THREADS", 3)
        monkeypatch.setattr("inexact_sqp.compiled.team.GRAIN", 3000)
    return request.param
