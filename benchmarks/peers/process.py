"""Running one solver in a process of its own, under a time limit."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.peers import worker
from benchmarks.peers.case import Case
from benchmarks.peers.solvers import Solver

CHECKOUT = Path(__file__).resolve().parents[2]
SERIAL_BLAS = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Finished:
    x: Vector
    report: worker.Report


@dataclass(frozen=True)
class Failed:
    reason: str


def run(
    solver: Solver, case: Case, repeats: int, time_limit: float, control: Vector | None = None
) -> Finished | Failed:
    """Solve once and then `repeats` times more. The limit covers the whole process."""
    if solver.requires and find_spec(solver.requires) is None:
        return Failed(f"not installed: needs {solver.requires}, from the extra `bench`")

    with tempfile.TemporaryDirectory(prefix="benchmarks-") as name:
        folder = Path(name)
        job = {"entry": solver.entry, "ours": solver.ours, "case": asdict(case), "repeats": repeats}
        (folder / worker.JOB).write_text(json.dumps(job))
        if control is not None:
            np.save(folder / worker.CONTROL, control)

        try:
            child = subprocess.run(
                [sys.executable, "-m", worker.__name__, name],
                cwd=CHECKOUT,
                env={**os.environ, **(SERIAL_BLAS if solver.serial_blas else {})},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=time_limit,
                check=False,
            )
        except subprocess.TimeoutExpired:
            if not (folder / worker.REPORT).exists():
                return Failed(f"timed out after {time_limit:g} s")
        else:
            if child.returncode:
                return Failed(f"crashed: {_cause(child.returncode, child.stderr)}")
            if not (folder / worker.REPORT).exists():  # Fortran's STOP exits with status zero
                return Failed("crashed: exited without an answer")

        report = worker.Report(**json.loads((folder / worker.REPORT).read_text()))
        return Finished(np.load(folder / worker.ANSWER), report)


def _cause(status: int, stderr: bytes) -> str:
    if status < 0:
        return f"signal {-status} ({signal.strsignal(-status)})"
    lines = stderr.decode(errors="replace").strip().splitlines()
    return lines[-1] if lines else f"exit status {status}"
