"""How our time per variable grows from 5·10⁵ to 5·10⁶ variables.

The two sizes take turns, since a machine's speed can drift by more than the growth.
"""

from collections.abc import Iterator
from typing import Any

from benchmarks.peers import table
from benchmarks.peers.case import Case
from benchmarks.peers.compare import take_turns
from benchmarks.peers.solvers import SOLVERS
from benchmarks.scaling import sizes

GRIDS = {2: (511, 1581), 3: (63, 135)}  # by dimension


def measure(largest: float, repeats: int, time_limit: float) -> Iterator[dict[str, Any]]:
    """Print and yield the ratio for each dimension. It needs two answers that pass the check."""
    for dim, grids in GRIDS.items():
        small, large = cases = [Case("semilinear_control", grid, dim) for grid in grids]
        title = f"time per variable from {small.grid}^{dim} to {large.grid}^{dim}"
        if large.variables > largest:
            print(f"\n{title}: not run, as {large.variables:,} variables exceed --largest")
            continue
        entrants = [(SOLVERS["ours"], case) for case in cases]
        # The first solves, which may compile, are the warm-up: so one at least must follow.
        rows = take_turns(entrants, max(repeats, 1), sizes.allowance(large, time_limit), False)
        for case, row in zip(cases, rows, strict=True):
            print(f"\n{table.heading(case)}\n{table.format_row(row, case, None)}")
        records = [sizes.record(case, row) for case, row in zip(cases, rows, strict=True)]
        fault, ratio = next(filter(None, (record["fault"] for record in records)), None), None
        if not fault and any(len(record["seconds"]) == 1 for record in records):
            fault = "timed out before a second solve"
        if not fault:
            before, after = (record["median"] / record["variables"] for record in records)
            ratio = after / before
        print(f"\n{title}: {fault or f'{ratio:.2f} times'}", flush=True)
        yield {"dim": dim, "ratio": ratio, "fault": fault, "sizes": records}
