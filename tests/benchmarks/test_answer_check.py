"""The independent check accepts an optimum and names what is wrong with anything else."""

import numpy as np
import pytest

from benchmarks.arrays import Vector
from benchmarks.check import check
from benchmarks.models import MODELS, SemilinearControl
from benchmarks.models.state import solve_state
from benchmarks.multigrid import EllipticSolver
from benchmarks.optima import OPTIMA
from benchmarks.peers.case import Case
from benchmarks.peers.solvers import lbfgs, ours

MODEL = SemilinearControl(15, 3)
OPTIMUM = OPTIMA["semilinear_control", 15, 3]


@pytest.fixture(scope="module")
def solution() -> Vector:
    return lbfgs.prepare(Case("semilinear_control", 15, 3))().x


def test_accepts_the_optimum(solution: Vector) -> None:
    assert check(MODEL, solution, OPTIMUM).ok
    assert check(MODEL, solution).ok


def test_rejects_an_infeasible_point(solution: Vector) -> None:
    x = solution.copy()
    x[0] += 1e-3
    assert check(MODEL, x).fault == "the PDE is not satisfied"


def test_rejects_a_feasible_point_near_the_optimum(solution: Vector) -> None:
    y, u = MODEL.split(solution)
    y, _ = solve_state(MODEL, 1.001 * u, y, 1e-10, EllipticSolver())
    verdict = check(MODEL, np.concatenate([y, 1.001 * u]))
    assert verdict.fault == "the reduced gradient is not zero"


def test_rejects_another_objective(solution: Vector) -> None:
    assert check(MODEL, solution, OPTIMUM * (1 + 2e-6)).fault == (
        "the objective is not the known optimum"
    )


@pytest.mark.parametrize("value", [0.0, 1e200, np.nan, np.inf])
def test_rejects_the_start_and_wild_values(value: float) -> None:
    assert not check(MODEL, np.full(MODEL.variables, value)).ok


def test_rejects_the_wrong_size() -> None:
    assert "expected (6750,)" in str(check(MODEL, np.zeros(3)).fault)


@pytest.mark.parametrize("name", ["bounded_semilinear", "boundary_control"])
def test_rejects_the_optimum_of_other_bounds(name: str) -> None:
    x, model = ours.prepare(Case(name, 15, 2))().x, MODELS[name](15, 2)
    assert check(model, x).ok
    assert model.bounds
    lower, upper = model.bounds
    model.bounds = lower, 1.01 * upper
    assert check(model, x).fault == "the reduced gradient is not zero"
    model.bounds = lower, 0.99 * upper
    assert check(model, x).fault == "x is outside its bounds"
