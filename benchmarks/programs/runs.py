"""One solver on one program, timed and checked in a child process."""

import gc
import time
from functools import cache, lru_cache

from benchmarks.cutest import check
from benchmarks.cutest.isolation import Child, cpu_guard
from benchmarks.cutest.runs import Run, Settings
from benchmarks.programs.check import Check
from benchmarks.programs.collection import Case
from benchmarks.programs.program import Program
from benchmarks.programs.solvers import Solver, parse_solver

WARM_UP = Case("MDistCntrl1", 100), Case("steering", 20)


def run_in(child: Child, case: Case, solver: str, settings: Settings) -> Run:
    try:
        return child.call(_warm_run, case, solver, settings)
    except Exception as error:  # one crash is one failure, not the end of the sweep
        if settings.verbose:
            raise
        return Run.lost(str(case), solver, "", error)


def run_case(case: Case, solver: Solver, settings: Settings) -> Run:
    program, judge = _built(case)
    solve = solver.prepare(program, settings)
    gc.collect()
    with cpu_guard(settings.cpu_limit):
        started = time.thread_time()  # under a timer, the process's clock is coarse
        outcome = solve()
        cpu_time = time.thread_time() - started
    answer = outcome.answer
    objective, violation, residual = judge.measure(answer.x, outcome.multipliers, answer.success)
    return Run(
        problem=str(case),
        solver=solver.name,
        variant="",
        n=program.x0.size,
        m=program.c_lower.size,
        solved=check.passes(violation, residual),
        claimed=answer.success,
        status=answer.status if answer.success or cpu_time < settings.cpu_limit else "CPU_LIMIT",
        iterations=answer.iterations,
        inner_iterations=answer.inner_iterations,
        evaluations=outcome.evaluations,
        cpu_time=cpu_time,
        objective=objective,
        violation=violation,
        kkt_residual=residual,
    )


def _warm_run(case: Case, solver: str, settings: Settings) -> Run:
    return run_case(case, _warmed(solver), settings)


@cache
def _warmed(name: str) -> Solver:
    """Loading libraries and compiled code is timed for nobody."""
    solver = parse_solver(name)
    for case in WARM_UP:
        solver.prepare(case.build(), Settings(max_iterations=3))()
    return solver


@lru_cache(maxsize=1)
def _built(case: Case) -> tuple[Program, Check]:
    program = case.build()
    return program, Check(program)
