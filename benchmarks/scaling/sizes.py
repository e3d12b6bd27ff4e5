"""The gallery on ever finer meshes, beside the peers for as long as they keep up."""

from collections.abc import Iterator, Sequence
from typing import Any

from benchmarks.peers import table
from benchmarks.peers.case import Case
from benchmarks.peers.compare import compare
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
    """Print each case's table, and yield a record for each of its rows."""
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
        print(f"\n{table.heading(case)}", flush=True)
        limit = allowance(case, time_limit)
        rows = compare(case, chosen, repeats * (n <= _LARGEST_REPEATED), limit, not is_large)
        ours = next((row for row in rows if row.solver == "ours"), None)
        for row in rows:
            print(table.format_row(row, case, ours), flush=True)
            if "timed out" in (row.verdict.fault or ""):
                pace[row.solver] = float("inf")
            if row.report:
                pace[row.solver] = table.typical_time(row.report) / n**_GROWTH
            yield {"series": name, **record(case, row)}


def allowance(case: Case, time_limit: float) -> float:
    """The time limit, which grows with the largest cases."""
    return time_limit * max(case.variables / _LARGEST_SHARED, 1)


def record(case: Case, row: table.Row) -> dict[str, Any]:
    known = {"grid": case.grid, "variables": case.variables, "solver": row.solver}
    measured = {"median": table.typical_time(row.report), **vars(row.report)} if row.report else {}
    return {**known, "fault": row.verdict.fault, **measured}
