"""The ranks' side of `launcher.outcomes`."""

import json
import sys
import traceback
from pathlib import Path

from mpi4py import MPI

from inexact_sqp import Result

WORLD = MPI.COMM_WORLD
_own = {}


def folder():
    return Path(sys.argv[1])


def summary(result):
    history = [[record.fun, record.inner_iterations, record.time] for record in result.history]
    return {
        "status": result.status.name,
        "message": result.message,
        "fun": result.fun,
        "nit": result.nit,
        "inner": result.inner_iterations,
        "method": result.method,
        "evaluations": result.counts.total,
        "history": history,
        "tests": [record.test for record in result.history],
        "lengths": [record.step_length for record in result.history],
    }


def record(name, function, *arguments):
    """Keep what the function returns, or what it raises."""
    if WORLD.rank == 0:
        print(name, flush=True)  # to place a hang
    try:
        outcome = function(*arguments)
    except BaseException as error:
        trace = "".join(traceback.format_exception(error))
        outcome = {"error": f"{type(error).__name__}: {error}", "trace": trace}
    _own[name] = summary(outcome) if isinstance(outcome, Result) else outcome


def finish():
    merged = {}
    for outcomes in WORLD.gather(_own) or []:
        for name, outcome in outcomes.items():
            merged.setdefault(name, []).append(outcome)
    if WORLD.rank == 0:
        (folder() / "outcomes.json").write_text(json.dumps(merged))
