"""Every peer reaches a known optimum, which also confirms the reference models."""

import importlib

import pytest

from benchmarks.check import check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from benchmarks.peers.case import Case
from benchmarks.peers.solvers import SOLVERS

SMALL = [Case("semilinear_control", 63, 2), Case("diffusion_inverse", 32, 2)]
PAIRS = [(name, case) for name in ("ipopt", "rol", "lbfgs", "trust-constr") for case in SMALL]
PAIRS += [(name, Case("bounded_semilinear", 63, 2)) for name in ("ipopt", "lbfgs")]
PAIRS += [("ipopt", Case("boundary_control", 63, 2))]


@pytest.mark.parametrize(
    ("name", "case"), [*PAIRS, ("lbfgs", Case("diffusion_inverse", 16, 3))], ids=str
)
def test_peer_reaches_the_known_optimum(name: str, case: Case) -> None:
    solver = SOLVERS[name]
    if solver.requires:
        pytest.importorskip(solver.requires)
    module, function = solver.entry.split(":")
    answer = getattr(importlib.import_module(module), function)(case)()
    model = MODELS[case.model](case.grid, case.dim)
    assert check(model, answer.x, OPTIMA[case.model, case.grid, case.dim]).fault is None
    assert answer.converged
