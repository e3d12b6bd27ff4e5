"""Faults of numba's cache and of numba itself cost time, and nothing else."""

import importlib
import pkgutil
import runpy
import signal
from pathlib import Path

import pytest

import inexact_sqp
from inexact_sqp import InexactNewton
from inexact_sqp.compiled import switch
from inexact_sqp.compiled.deadline import TIME_CHECK
from operators import gallery

numba = pytest.importorskip("numba")

from numba.core import event  # noqa: E402

from inexact_sqp.compiled import cache  # noqa: E402

KERNELS = "inexact_sqp.compiled.kernels"
SOURCE = """
import pathlib
from inexact_sqp.compiled.jit import kernel

FACTOR = int(pathlib.Path(__file__).with_name("other.py").read_text())

@kernel
def times(x):
    return FACTOR * x

@kernel
def twice(x):
    return times(times(x))
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a kernel as a new process would. It takes a constant from another file."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own.py").write_text(SOURCE)
    (tmp_path / "other.py").write_text("2")

    def make(name="times"):
        cache._digest_of.cache_clear()
        return runpy.run_path(str(tmp_path / "own.py"), run_name=__name__)[name]

    return make


def outcome(times):
    """The value, and whether it came from the cache."""
    return times(3), bool(times.stats.cache_hits)


def test_a_change_in_another_file_compiles_anew(fresh, tmp_path):
    assert [outcome(fresh()), outcome(fresh())] == [(6, False), (6, True)]
    (tmp_path / "other.py").write_text("5")
    assert [outcome(fresh()), outcome(fresh())] == [(15, False), (15, True)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_new_kernel_can_call_one_from_the_cache(fresh):
    outcome(fresh())
    twice = fresh("twice")
    assert outcome(twice) == (12, False)
    assert twice.py_func.__globals__["times"].stats.cache_hits
    assert outcome(fresh("twice")) == (12, True)


def test_a_verbose_solve_tells_once_of_compiling_and_not_of_loading(fresh, capsys):
    def told(verbose, name):
        bowl = inexact_sqp.Problem(
            objective=lambda x: x @ x + 0 * compiled(1) * compiled(1.0), gradient=lambda x: 2 * x
        )
        compiled = fresh(name)
        assert InexactNewton().solve(bowl, [1.0], verbose=verbose).success
        return capsys.readouterr().out.count("compiling kernels")

    assert [told(True, "times"), told(True, "times"), told(False, "twice")] == [1, 0, 0]


def test_a_damaged_file_is_replaced(fresh, tmp_path):
    outcome(fresh())
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in b"", whole[:middle], flipped:
        file.write_bytes(damaged)
        assert [outcome(fresh()), outcome(fresh())] == [(6, False), (6, True)]


def test_a_full_disk_leaves_nothing_behind(fresh, tmp_path):
    resource = pytest.importorskip("resource")
    times, limits = fresh(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        found = outcome(times)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == (6, False)
    assert not list(tmp_path.rglob("own.times*"))


@pytest.mark.parametrize("refused", ["tempfile.TemporaryFile", "pathlib.Path.write_bytes"])
def test_folders_that_are_read_only_from_the_start_or_later(fresh, refused, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError

    monkeypatch.setattr(refused, refuse)
    assert [outcome(fresh()), outcome(fresh())] == [(6, False)] * 2


def test_a_signal_waits_for_the_end_of_a_compilation(fresh):
    class Signaller(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGTERM)

        def on_end(self, _):
            pass

    times, before = fresh(), signal.signal(signal.SIGTERM, own := lambda *_: 1 / 0)
    try:
        with event.install_listener("numba:compile", Signaller()), pytest.raises(ZeroDivisionError):
            times(3)
    finally:
        assert signal.signal(signal.SIGTERM, before) is own
    assert times.signatures


def test_nothing_is_compiled_once_the_time_is_up(fresh):
    times, token = fresh(), TIME_CHECK.set(lambda: 1 / 0)
    try:
        with pytest.raises(ZeroDivisionError):
            times(3)
    finally:
        TIME_CHECK.reset(token)
    assert not times.signatures


def test_kernels_that_return_arrays_are_guarded_and_lie_where_the_stamp_looks():
    for module in pkgutil.walk_packages(inexact_sqp.__path__, "inexact_sqp."):
        source = Path(module.module_finder.path, module.name.rpartition(".")[2] + ".py")
        if source.exists() and "jit import" in source.read_text("utf-8"):
            assert source.parent.name in ("compiled", "multigrid", "factorization")
            for name, member in vars(importlib.import_module(module.name)).items():
                if isinstance(member, numba.core.dispatcher.Dispatcher) and name != "partition":
                    assert member.py_func.__annotations__["return"] in (None, float, bool), name


@pytest.fixture
def unjudged(monkeypatch):
    monkeypatch.setenv("INEXACT_SQP_FAST", "auto")
    switch._obstacle.cache_clear()
    yield
    switch._obstacle.cache_clear()


def test_numbas_own_switch_falls_back_to_numpy(monkeypatch):
    monkeypatch.setenv("INEXACT_SQP_FAST", "1")
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert switch.load_kernels(KERNELS, 10**6) is None
    assert InexactNewton().solve(*gallery.semilinear_control(15)).success


@pytest.mark.usefixtures("unjudged")
def test_an_old_numba_falls_back_to_numpy_unless_it_was_demanded(monkeypatch):
    monkeypatch.setattr(numba, "__version__", "0.60.0")
    assert switch.load_kernels(KERNELS, 10**6) is None
    monkeypatch.setenv("INEXACT_SQP_FAST", "1")
    with pytest.raises(ImportError, match=r"numba 0\.60\.0 is too old"):
        switch.load_kernels(KERNELS, 1)
    declared = "numba>={}.{}".format(*switch.OLDEST_NUMBA)
    assert declared in (Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8")
