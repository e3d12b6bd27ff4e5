import pytest


@pytest.fixture(params=["numpy", "numba"])
def path(request, monkeypatch):
    """Runs a test on both paths; the compiled one in three threads however small the problem."""
    monkeypatch.setenv("INEXACT_SQP_FAST", "1" if request.param == "numba" else "0")
    if request.param == "numba":
        pytest.importorskip("numba")
        monkeypatch.setattr("inexact_sqp.compiled.team.THREADS", 3)
        monkeypatch.setattr("inexact_sqp.compiled.team.GRAIN", 3000)
    return request.param
