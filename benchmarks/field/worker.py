"""Solves in a child process, since nothing else stops a factorization at a time limit."""

import gc
import math
import multiprocessing
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Literal, Self, TypeAlias, cast

import numpy as np

from benchmarks import machine
from benchmarks.arrays import Vector
from benchmarks.field import check, memory
from benchmarks.field.cases import Case
from benchmarks.field.model import Model
from benchmarks.field.reduced import ReducedSpace
from benchmarks.field.solvers import DEFAULT_TOL, IPOPT, PEERS, solve

GRACE = 5.0  # seconds beyond the time limit, for the library to stop itself and give its counts
MISS = "fails the check"
TIGHTER = 1e-9, 1e-10, 1e-12
LONGEST_WAIT = 2e6  # seconds: the system counts milliseconds in 32 bits

Start: TypeAlias = Literal["own", "zero", "solved"]  # the state at the start


@dataclass(frozen=True)
class Job:
    case: Case
    size: int
    solver: str
    max_time: float
    measures_memory: bool = False
    tol: float = DEFAULT_TOL
    start: Start = "own"


@dataclass(frozen=True)
class Run:
    """One solve. `failure` is empty only if it claimed success and its answer passed the check."""

    variables: int = 0
    failure: str = ""
    counts: tuple[int, int] | None = None
    seconds: float = math.nan
    error: float = math.nan
    objective: float = math.nan
    preconditioner: str = ""
    peak_bytes: int | None = None  # beyond the built model
    is_warm: bool = False  # whether the process had run this job before
    tol: float = DEFAULT_TOL
    at_default_tol: "Run | None" = None  # if that run converged, but missed the check


class Worker:
    """A process that takes one job at a time, and is replaced if it dies or runs out of time."""

    def __init__(self) -> None:
        self._child: tuple[BaseProcess, Connection] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end()

    def run(self, job: Job) -> Run:
        """Solvers are compared at the check's accuracy, so `tol` is lowered if that takes it."""
        first = run = self._once(job)
        for tol in TIGHTER if job.solver not in PEERS else ():
            if run.failure == MISS:
                run = replace(self._once(replace(job, tol=tol)), tol=tol, at_default_tol=first)
        return run

    def _once(self, job: Job) -> Run:
        """The time limit is on the solve, and not on the assembly or the check."""
        process, pipe = self._child or self._start()
        run, patience = Run(), job.max_time + (0 if job.solver in PEERS else GRACE)
        try:
            pipe.send(job)
            run = cast(Run, pipe.recv())  # the model is built
            if not pipe.poll(min(patience, LONGEST_WAIT)):
                self._end()
                return replace(run, failure="time limit", seconds=job.max_time)
            run = cast(Run, pipe.recv())  # it is solved
            return cast(Run, pipe.recv())  # the answer is checked
        except (EOFError, ConnectionError):
            process.join()
            self._end()
            return replace(run, failure=f"crashed with exit code {process.exitcode}")

    def _start(self) -> tuple[BaseProcess, Connection]:
        context = multiprocessing.get_context("spawn")  # a fork would inherit threads and memory
        near, far = context.Pipe()
        process = context.Process(target=_serve, args=(far,), daemon=True)
        process.start()
        far.close()
        self._child = process, near
        return self._child

    def _end(self) -> None:
        if self._child:
            (process, pipe), self._child = self._child, None
            process.kill()
            process.join()
            pipe.close()


def _serve(pipe: Connection) -> None:
    bench: _Bench | None = None
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while job := pipe.recv():
            if bench is None or (bench.case, bench.size) != (job.case, job.size):
                bench = None  # frees the last model first
                bench = _Bench(job.case, job.size)
            bench.work(job, pipe)


class _Bench:
    """A built model, and each solver's latest answer with its error, to check it only once."""

    def __init__(self, case: Case, size: int) -> None:
        self.case, self.size = case, size
        self._model: Model = case.build(size)
        self._checked: dict[str, tuple[Vector, float]] = {}

    def work(self, job: Job, pipe: Connection) -> None:
        run = Run(self._model.x0.size, is_warm=job.solver in self._checked)
        model = _started(self._model, job.start)
        gc.collect()
        held = memory.reset_peak() if job.measures_memory else None
        pipe.send(run)
        try:
            start = time.perf_counter()
            answer = solve(job.solver, model, job.max_time, job.tol)
            run = replace(
                run,
                seconds=time.perf_counter() - start,
                peak_bytes=None if held is None else machine.peak_memory() - held,
                failure=answer.failure,
                counts=(answer.outer, answer.inner),
                objective=model.functions.objective(*model.split(answer.x)),
                preconditioner=answer.preconditioner,
            )
        except Exception as exception:
            answer, run = None, replace(run, failure=_described(exception))
        pipe.send(run)
        pipe.send(run if answer is None else self._judged(run, job.solver, answer.x))

    def _judged(self, run: Run, solver: str, x: Vector) -> Run:
        if solver not in self._checked or not np.array_equal(x, self._checked[solver][0]):
            try:
                self._checked[solver] = x, check.error(self._model, x)
            except (ArithmeticError, RuntimeError, ValueError) as exception:  # a singular c_y, say
                return replace(run, failure=run.failure or f"unchecked: {_described(exception)}")
        error = self._checked[solver][1]
        verdict = "" if error <= self._model.tolerance or solver == IPOPT else MISS
        return replace(run, error=error, failure=run.failure or verdict)


def _started(model: Model, start: Start) -> Model:
    if start == "own":
        return model
    y, u = model.split(model.x0)
    y = np.zeros_like(y) if start == "zero" else ReducedSpace(model).state(y, u)
    return replace(model, x0=np.append(y, u))


def _described(exception: Exception) -> str:
    return f"{type(exception).__name__}: {exception}"
