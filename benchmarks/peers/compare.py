"""One case: the solvers take turns, and what they return is checked."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace

from benchmarks.arrays import Vector
from benchmarks.check import Verdict, check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from benchmarks.peers.case import Case
from benchmarks.peers.process import Failed, Finished, Process, run
from benchmarks.peers.solvers import SOLVERS, Solver
from benchmarks.peers.table import Row

COMPILE_ALLOWANCE = 120.0  # seconds beyond the time limit for the run that compiles our kernels


def known_optimum(case: Case) -> float | None:
    return OPTIMA.get((case.model, case.grid, case.dim))


def compare(
    case: Case, solvers: Sequence[Solver], repeats: int, time_limit: float, warm_up: bool = True
) -> list[Row]:
    """Each round has one solve by each solver, so that a drift of the machine's speed hits all.

    Only one process computes at any time.
    """
    model = MODELS[case.model](case.grid, case.dim)
    optimum = known_optimum(case)

    def optimal_control(outcomes: Iterable[Finished | Failed]) -> Vector | None:
        answers = (outcome.x for outcome in outcomes if isinstance(outcome, Finished))
        return next((model.split(x)[1] for x in answers if check(model, x, optimum).ok), None)

    def row(solver: Solver) -> Row:
        if solver not in processes:
            return Row(solver.name, Verdict("not run: no solver found the optimal control"))
        outcome = processes[solver].outcome
        if isinstance(outcome, Failed):
            return Row(solver.name, Verdict(outcome.reason))
        verdict = check(model, outcome.x, optimum)
        # A peer gets the benefit of a right answer that it did not claim; we do not.
        if verdict.ok and solver.ours and not outcome.report.converged:
            verdict = replace(verdict, fault="the solver did not report success")
        return Row(solver.name, verdict, outcome.report)

    processes: dict[Solver, Process] = {}
    with ExitStack() as stack:
        for solver in solvers:
            if solver.ours and warm_up:
                # Fills numba's disk cache, on this very case so that no kernel is missed.
                run(solver, case, 0, time_limit + COMPILE_ALLOWANCE)
            control = None
            if solver.name == "forward":
                control = optimal_control(process.outcome for process in processes.values())
                if control is None:
                    control = optimal_control([run(SOLVERS["lbfgs"], case, 0, time_limit)])
                if control is None:
                    continue
            processes[solver] = stack.enter_context(Process(solver, case, time_limit, control))
            processes[solver].solve()
        for _ in range(repeats):
            for process in processes.values():
                process.solve()
    return [row(solver) for solver in solvers]
