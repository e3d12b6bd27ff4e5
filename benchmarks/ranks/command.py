"""Solve the PETSc model on 1 and more single-threaded ranks, and compare time and memory."""

import argparse
import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks import machine
from benchmarks.arguments import at_least
from benchmarks.optima import OPTIMA
from benchmarks.ranks.projection import projection

_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--grid", type=at_least(2), default=63, help="points a side (63)")
    parser.add_argument("--dim", type=int, default=3, choices=(2, 3), help="dimension (3)")
    parser.add_argument(
        "--ranks", type=at_least(1), nargs="+", default=[2], help="beside one rank (2)"
    )
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts (3)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    mpiexec = shutil.which("mpiexec", path=path)
    if not mpiexec or not importlib.util.find_spec("petsc4py"):
        sys.exit("This needs mpiexec and the extra `petsc`: see docs/mpi.md.")
    grid, dim, counts = arguments.grid, arguments.dim, sorted({1, *arguments.ranks})
    print(machine.describe(), end="\n\n", flush=True)
    rounds = [
        {ranks: _solve(mpiexec, ranks, grid, dim) for ranks in counts}
        for _ in range(max(arguments.repeats, 1))
    ]
    best = {n: min((runs[n] for runs in rounds), key=lambda run: run["time"]) for n in counts}
    print("| Ranks | Optimum | Iterations | Time | Speed-up | Memory a rank | Share | Peak |")
    print("|---" * 8 + "|")
    for ranks, own in best.items():
        print(
            f"| {ranks} | {own['fun']:.8f} | {own['outer']}, {own['inner']} | {own['time']:.2f} s "
            f"| {best[1]['time'] / own['time']:.2f} | {own['memory'] / 1e6:.0f} MB "
            f"| {own['memory'] / max(best[1]['memory'], 1):.2f} | {own['peak'] / 1e6:.0f} MB |"
        )
    if len(counts) > 1 and dim == 3:
        print(f"\n{projection(best[counts[1]], counts[1], grid)}")
    optimum = OPTIMA.get(("semilinear_control", grid, dim), best[1]["fun"])
    runs = [run for runs in rounds for run in runs.values()]
    if all(run["success"] and math.isclose(run["fun"], optimum, rel_tol=1e-7) for run in runs):
        return 0
    print(f"\nA solve has missed the optimum, {optimum:.8f}.")
    return 1


def _solve(mpiexec: str, ranks: int, grid: int, dim: int) -> Any:
    worker = [sys.executable, "-m", "benchmarks.ranks.worker", str(grid), str(dim)]
    # The kernels are on from the warm-up, or their import would count as time and memory.
    fast = {"INEXACT_SQP_FAST": "1" if importlib.util.find_spec("numba") else "0"}
    job = subprocess.run(
        [mpiexec, "-n", str(ranks), *worker],
        cwd=Path(__file__).parents[2],
        env=fast | dict(os.environ) | _ONE_THREAD,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(job.stdout.splitlines()[-1])
