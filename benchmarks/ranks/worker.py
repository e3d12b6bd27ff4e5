"""One solve of the DMDA model under mpiexec. Rank 0 prints what it cost, as JSON."""

import json
import sys
import time
from dataclasses import asdict
from typing import Any

from benchmarks.machine import peak_memory
from inexact_sqp import InexactNewton
from inexact_sqp.algebra.distributed import Ranks
from operators import gallery
from operators.petsc import load_petsc


def measure(grid: int, dim: int) -> dict[str, Any] | None:
    petsc = load_petsc()
    petsc.Log.begin()
    InexactNewton().solve(*gallery.semilinear_dmda(9, dim))  # loads the libraries and kernels
    idle = peak_memory()
    problem, x0 = gallery.semilinear_dmda(grid, dim)
    comm, ranks, event = problem.comm, Ranks.of(problem.comm), petsc.Log.Event("solve")
    reductions, reduced_bytes = ranks.reductions, ranks.bytes
    comm.Barrier()
    began = time.perf_counter()
    with event:
        result = InexactNewton().solve(problem, x0)
    own = {
        "time": time.perf_counter() - began,
        "peak": peak_memory(),
        "memory": peak_memory() - idle,
        "variables": x0.size,
        "reductions": ranks.reductions - reductions,
        "reduced_bytes": ranks.bytes - reduced_bytes,
        "petsc_reductions": event.getPerfInfo()["numReductions"],
        "messages": event.getPerfInfo()["numMessages"],
        "message_bytes": event.getPerfInfo()["messageLength"],
    }
    if (everyone := comm.gather(own)) is None:
        return None
    return {name: max(rank[name] for rank in everyone) for name in own} | {
        "success": result.success,
        "fun": result.fun,
        "outer": result.nit,
        "inner": result.inner_iterations,
        "counts": asdict(result.counts),
    }


if __name__ == "__main__" and (found := measure(*map(int, sys.argv[1:]))):
    print(json.dumps(found))
