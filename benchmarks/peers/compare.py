"""One case: run each solver in turn and check what it returns."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.arrays import Vector
from benchmarks.check import Verdict, check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from benchmarks.peers import process
from benchmarks.peers.case import Case
from benchmarks.peers.solvers import SOLVERS, Solver
from benchmarks.peers.table import Row

COMPILE_ALLOWANCE = 120.0  # seconds beyond the time limit for the run that compiles our kernels


def known_optimum(case: Case) -> float | None:
    return OPTIMA.get((case.model, case.grid, case.dim))


def compare(
    case: Case, solvers: Sequence[Solver], repeats: int, time_limit: float
) -> Iterator[Row]:
    """Yield a row as each solver ends. Only one process computes at any time."""
    model = MODELS[case.model](case.grid, case.dim)
    optimum = known_optimum(case)
    optimal_control: Vector | None = None

    for solver in solvers:
        if solver.ours:
            # Fills numba's disk cache, on this very case so that no kernel is missed.
            process.run(solver, case, 0, time_limit + COMPILE_ALLOWANCE)

        control = None
        if solver.name == "forward":
            if optimal_control is None:
                helper = process.run(SOLVERS["lbfgs"], case, 0, time_limit)
                if isinstance(helper, process.Failed) or not check(model, helper.x, optimum).ok:
                    yield Row(solver.name, Verdict("not run: no solver found the optimal control"))
                    continue
                optimal_control = model.split(helper.x)[1]
            control = optimal_control

        outcome = process.run(solver, case, repeats, time_limit, control)
        if isinstance(outcome, process.Failed):
            yield Row(solver.name, Verdict(outcome.reason))
            continue

        verdict = check(model, outcome.x, optimum)
        if verdict.ok and optimal_control is None:
            optimal_control = model.split(outcome.x)[1]
        # A peer gets the benefit of a right answer that it did not claim; we do not.
        if verdict.ok and solver.ours and not outcome.report.converged:
            verdict = replace(verdict, fault="the solver did not report success")
        yield Row(solver.name, verdict, outcome.report)
