"""Measure growth with the mesh and with α, memory bandwidth, and rules for stopping Krylov."""

import argparse
import json
from collections.abc import Iterable
from typing import Any

from benchmarks import machine
from benchmarks.arguments import at_least, output_file, positive
from benchmarks.peers import table
from benchmarks.peers.solvers import SOLVERS
from benchmarks.scaling import growth, sizes

PARTS = (*sizes.SERIES, "growth", "alpha", "stopping", "bandwidth")
DEFAULT_SOLVERS = ["ours", "ours-general", "ipopt", "ipopt-defaults", "rol", "lbfgs", "forward"]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The whole run needs 20 GB. The exit status is 1 if one of our answers fails."
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    add("--solvers", nargs="+", choices=SOLVERS, default=DEFAULT_SOLVERS, metavar="NAME")
    add("--largest", type=positive, default=2e7, metavar="N", help="variables (default: 2e7)")
    add("--repeats", type=at_least(0), default=3, metavar="N", help="after the first (default: 3)")
    add(
        "--time-limit",
        type=positive,
        default=150,
        metavar="SECONDS",
        help="a process (default: 150)",
    )
    add("--grid", type=at_least(2), default=127, help="for alpha and stopping (default: 127)")
    add("--json", type=output_file, metavar="FILE", help="write results, hardware and versions")
    add("--plot", type=output_file, metavar="FILE", help="draw time, memory and iterations")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    print(f"{machine.describe()}\n\n{table.LEGEND}", flush=True)
    results: dict[str, Any] = {"machine": machine.describe().splitlines(), "sizes": []}
    is_right = True
    for part in arguments.parts:
        for record in _measure(part, arguments):
            results.setdefault("sizes" if part in sizes.SERIES else part, []).append(record)
            is_right &= not (record.get("fault") and SOLVERS[record.get("solver", "ours")].ours)
            if arguments.json:  # as it goes, since the run is long
                arguments.json.write_text(json.dumps(results, indent=1))
    if arguments.plot and results["sizes"]:
        from benchmarks.scaling import plot

        plot.draw(results["sizes"], arguments.plot)
    return 0 if is_right else 1


def _measure(part: str, arguments: argparse.Namespace) -> Iterable[dict[str, Any]]:
    limits = arguments.largest, arguments.repeats, arguments.time_limit
    if part in sizes.SERIES:
        solvers = [solver for name, solver in SOLVERS.items() if name in arguments.solvers]
        return sizes.measure(part, solvers, *limits)
    if part == "growth":
        return growth.measure(*limits)
    if part == "bandwidth":
        from benchmarks.scaling import bandwidth

        return _printed(part, bandwidth.measure(int(min(arguments.largest, 4e6))))
    from benchmarks.scaling import counts

    sweep = counts.alpha_sweep if part == "alpha" else counts.stopping_rules
    return _printed(part, sweep(arguments.grid))


def _printed(part: str, records: Iterable[dict[str, Any]]) -> Iterable[dict[str, Any]]:
    print(f"\n{part}")
    for record in records:
        cells = (
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in record.items()
            if value is not None
        )
        print("  " + ", ".join(cells), flush=True)
        yield record
