"""The gallery on ever finer meshes, beside the peers for as long as they keep up."""

from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.peers import table
from benchmarks.peers.case import Case
from benchmarks.peers.compare import compare, known_optimum
from benchmarks.peers.solvers import Solver

SERIES = {
    "semilinear-2d": [Case("semilinear_control", grid, 2) for grid in (63, 255, 511, 1023, 1581)],
    "semilinear-3d": [Case("semilinear_control", grid, 3) for grid in (15, 31, 47, 63, 135, 215)],
    "inverse-2d": [Case("diffusion_inverse", grid, 2) for grid in (32, 64, 128, 256)],
    "inverse-3d": [Case("diffusion_inverse", grid, 3) for grid in (8, 16, 24)],
}
_LARGEST_SHARED = 10**6  # variables; beyond them only "ours" runs, and has the memory to itself
_LARGEST_REPEATED = 10**7
_GROWTH = 1.5  # the power of n by which a peer's next time is foreseen


def measure(
    name: str, solvers: Sequence[Solver], largest: float, repeats: int, time_limit: float
) -> Iterator[dict[str, Any]]:
    """Print each case's table, and yield a record for each solver that gave an answer."""
    pace: dict[str, float] = {}  # seconds over n to the power _GROWTH
    for case in (case for case in SERIES[name] if case.variables <= largest):
        n, is_large = case.variables, case.variables > _LARGEST_SHARED
        chosen = [
            solver
            for solver in solvers
            if solver.only_model in (None, case.model)
            and (solver.name == "ours" or not is_large)
            and (solver.ours or pace.get(solver.name, 0.0) * n**_GROWTH <= time_limit)
        ]
        print(f"\n{table.heading(case, known_optimum(case))}", flush=True)
        limit = time_limit * max(n / _LARGEST_SHARED, 1)
        rows = compare(case, chosen, repeats * (n <= _LARGEST_REPEATED), limit, not is_large)
        ours = next((row for row in rows if row.solver == "ours"), None)
        for row in rows:
            print(table.format_row(row, case, ours), flush=True)
            record = {"series": name, "grid": case.grid, "variables": n, "solver": row.solver}
            record["fault"] = row.verdict.fault
            if "timed out" in (row.verdict.fault or ""):
                pace[row.solver] = float("inf")
            if row.report:
                seconds = table.typical_time(row.report)
                pace[row.solver] = seconds / n**_GROWTH
                record |= {"median": seconds, **vars(row.report)}
            yield record
