"""The child process: it times one solver on one case and leaves the outcome in a folder.

Its peak memory is the figure reported, so it imports only the solver and checks nothing.
"""

import gc
import importlib
import json
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from benchmarks import machine
from benchmarks.peers.case import Case

JOB, CONTROL, REPORT, ANSWER = "job.json", "control.npy", "report.json", "x.npy"
LONG_SOLVE = 20.0  # seconds, beside which the costs of a first call no longer show


@dataclass(frozen=True)
class Report:
    """`seconds` has every solve in order; the counts are those of the last."""

    seconds: list[float]
    peak_bytes: int
    converged: bool
    outer: int
    inner: int | None
    blas: list[str]


def work(folder: Path) -> None:
    job = json.loads((folder / JOB).read_text())
    module, function = job["entry"].split(":")
    prepare = getattr(importlib.import_module(module), function)
    extra = [np.load(folder / CONTROL)] if (folder / CONTROL).exists() else []

    seconds: list[float] = []
    for _ in range(1 + job["repeats"]):
        solve = prepare(Case(**job["case"]), *extra)  # afresh, so that no solver keeps a cache
        start = time.perf_counter()
        answer = solve()
        seconds.append(time.perf_counter() - start)

        peak = machine.peak_memory()
        inner = None if answer.inner is None else int(answer.inner)
        report = Report(
            seconds,
            peak,
            bool(answer.converged),
            int(answer.outer),
            inner,
            machine.blas_libraries(),
        )
        # Written after every solve and renamed into place, so that the time limit can end a
        # repeat at any moment without losing the solves before it.
        draft = folder / "draft.npy"
        np.save(draft, answer.x)
        draft.replace(folder / ANSWER)
        draft.write_text(json.dumps(asdict(report)))
        draft.replace(folder / REPORT)

        del solve, answer
        gc.collect()
        if seconds[0] > LONG_SOLVE and not job["ours"]:
            break


if __name__ == "__main__":
    work(Path(sys.argv[1]))
