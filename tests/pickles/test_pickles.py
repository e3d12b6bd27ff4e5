"""first_release/ was pickled by commit 0eafc48, and is never written again."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from inexact_sqp import InexactNewton, PiecewiseLineSearch, ReducedSecant, Status, VariableMetric
from tests.checkpoints.cases import BOX, X0, model

FOLDER = Path(__file__).parent / "first_release"
DRIVERS = {
    "newton": InexactNewton(tol=1e-9, watchdog=2),
    "newton-paper": InexactNewton.paper(),
    "reduced-secant": ReducedSecant(memory=5),
    "piecewise": PiecewiseLineSearch.paper(),
    "variable-metric": VariableMetric(direction="xi", scale=0.5),
}


def stored(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", DRIVERS)
def test_drivers_load_and_solve(name):
    driver = stored("drivers")[name]
    assert driver == DRIVERS[name] == pickle.loads(pickle.dumps(driver))
    assert driver.solve(model(), X0).fun == pytest.approx(1.615715, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "bounds", "status", "nit", "evaluations"),
    [
        ("converged", None, Status.CONVERGED, 9, 12),
        ("bounded", BOX, Status.CONVERGED, 27, 33),
        ("cut-short", None, Status.ITERATION_LIMIT, 3, 4),
    ],
)
def test_results_load_whole_and_serve_as_starts(name, bounds, status, nit, evaluations):
    result, problem = stored("results")[name], model(bounds=bounds)
    assert (result.status, result.nit, result.counts.objective) == (status, nit, evaluations)
    assert [record.nit for record in result.history] == list(range(nit + 1))
    assert result.fun == pytest.approx(problem.objective(result.x))
    assert str(result).startswith(status.name)
    again = InexactNewton().solve(problem, result)
    assert again.fun == pytest.approx(InexactNewton().solve(problem, X0).fun)


def test_an_iterate_a_problem_and_a_report_load():
    others = stored("others")
    assert (others["iterate"].nit, others["iterate"].x.size) == (2, X0.size)
    assert np.allclose(InexactNewton().solve(others["problem"], [-1.2, 1]).x, 1, atol=1e-5)
    assert others["report"].wrong == ("gradient",)


def test_a_report_loads_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).wrong)"
    old = pickle.dumps(stored("others")["report"], 0).replace(b".frontends", b"")
    run = subprocess.run(
        [sys.executable, "-c", code], input=old, cwd=FOLDER.parents[2], capture_output=True
    )
    assert b"gradient" in run.stdout, run.stderr
