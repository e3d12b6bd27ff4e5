"""The defaults on the field's standard PDE models, beside hand-made remedies and a peer."""

import argparse
import math
import sys
from collections.abc import Iterator, Mapping
from importlib.util import find_spec

from benchmarks import machine
from benchmarks.arguments import at_least, positive
from benchmarks.field import design, table
from benchmarks.field.cases import CASES, DEFAULT, DESIGN, Case
from benchmarks.field.model import TOLERANCE
from benchmarks.field.solvers import DEFAULTS, PEER, PEERS
from benchmarks.field.timing import compare
from benchmarks.field.worker import Job, Run, Worker

MAX_TIME, MAX_TIME_LARGE = 60.0, 1200.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=CASES,
        metavar="CASE",
        help=f"by default {', '.join(DEFAULT)}; "
        f"also {', '.join(name for name in CASES if name not in DEFAULT)}",
    )
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--small", action="store_true", help="on meshes of a few thousand variables")
    mode.add_argument(
        "--refinement", action="store_true", help="the defaults' counts on three meshes"
    )
    mode.add_argument(
        "--large", action="store_true", help="the defaults' time and memory on large 3D meshes"
    )
    mode.add_argument(
        "--design",
        action="store_true",
        help="the design and coefficient problems, from a zero and from a solved state",
    )
    mode.add_argument(
        "--sweep", action="store_true", help="subsurface flow over meshes, priors, noise and seeds"
    )
    parser.add_argument(
        "--sizes", nargs="+", type=at_least(2), default=[], help="cells a side, for those two"
    )
    parser.add_argument("--ipopt", action="store_true", help="beside Ipopt, for --design")
    parser.add_argument("--seeds", type=at_least(1), default=design.SEEDS, help="for --sweep")
    parser.add_argument("--only-defaults", action="store_true", help="without remedies and peer")
    parser.add_argument("--repeats", type=at_least(1), default=3, help="timed solves of each")
    parser.add_argument(
        "--max-time",
        type=positive,
        metavar="SECONDS",
        help=f"for one solve: {MAX_TIME:g}, or {MAX_TIME_LARGE:g} (--large, --design, --sweep)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """The exit status is 1 if the defaults fail on a case, or their answer fails its check."""
    with_large = [name for name, case in CASES.items() if case.large]
    names = arguments.cases or (
        with_large if arguments.large else DESIGN if arguments.design else DEFAULT
    )
    if arguments.large and not set(names) <= set(with_large):
        print(f"--large: only for the cases {' and '.join(with_large)}", file=sys.stderr)
        return 2
    if find_spec("skfem") is None:
        print("not installed: needs scikit-fem, from the extra `bench`", file=sys.stderr)
        return 2
    if arguments.ipopt and find_spec("casadi") is None:
        print("not installed: --ipopt needs CasADi, from the extra `bench`", file=sys.stderr)
        return 2
    is_design = arguments.design or arguments.sweep
    if (arguments.sizes and not is_design) or (arguments.ipopt and not arguments.design):
        print("--sizes goes with --design or --sweep, and --ipopt with --design", file=sys.stderr)
        return 2
    cases = {name: CASES[name] for name in names}
    max_time = arguments.max_time or (MAX_TIME_LARGE if arguments.large or is_design else MAX_TIME)
    print(machine.describe())
    print(f"A solve may take {max_time:g} s. It passes with an error of at most {TOLERANCE:g},")
    print("or ten times that for `contrast`, whose rounding errors are larger.")
    print("Where the default tol ends short of that, the error is shown, and a lower tol is timed.")
    if arguments.large:
        runs = large(cases, max_time)
    elif arguments.design:
        runs = design.starts(cases, arguments.sizes, max_time, arguments.ipopt)
    elif arguments.sweep:
        runs = design.sweep(arguments.sizes, max_time, arguments.seeds)
    elif arguments.refinement:
        runs = refinement(cases, max_time)
    else:
        runs = comparison(cases, max_time, arguments)
    return int(any([run.failure for run in runs]))


def comparison(
    cases: Mapping[str, Case], max_time: float, arguments: argparse.Namespace
) -> Iterator[Run]:
    print(f"Times are medians of {arguments.repeats}. A ratio is our time over the other's.")
    table.header(
        *("Case", "Variables", "Outer/inner", "Wanted", "Seconds"),
        *("Ratio to remedy", "Ratio to peer", "Error", "Preconditioner"),
    )
    with Worker() as worker:
        for name, case in cases.items():
            size = case.small if arguments.small else case.size
            rivals = [*case.remedies, *(PEERS if case.suits_multigrid else [PEER])]
            solvers = [DEFAULTS] if arguments.only_defaults else [DEFAULTS, *rivals]
            jobs = [Job(case, size, solver, max_time) for solver in solvers]
            others = compare(worker, jobs, arguments.repeats)
            ours = others.pop(DEFAULTS)
            peers = {peer: others.pop(peer) for peer in PEERS if peer in others}
            table.row(
                name,
                f"{ours.variables:,}",
                table.outcome(ours),
                table.pair(case.wanted),
                table.number(ours.seconds, ".3g"),
                table.ratio(ours, others),
                table.ratio(ours, peers),
                table.number(ours.error, ".1e"),
                ours.preconditioner,
            )
            yield ours


def refinement(cases: Mapping[str, Case], max_time: float) -> Iterator[Run]:
    print("Growth is of the inner iterations, from the coarsest mesh to the finest.")
    table.header("Case", "Variables", "4h", "2h", "h", "Growth", "Preconditioner at h")
    with Worker() as worker:
        for name, case in cases.items():
            sizes = [case.size // factor for factor in (4, 2, 1)]
            runs = [worker.run(Job(case, size, DEFAULTS, max_time)) for size in sizes]
            counts = [None if run.failure else (run.at_default_tol or run).counts for run in runs]
            inner = [pair[1] if pair else math.nan for pair in counts]
            table.row(
                name,
                ", ".join(f"{run.variables:,}" for run in runs),
                *map(table.outcome, runs),
                table.number(inner[-1] / max(inner[0], 1), ".2f"),
                runs[-1].preconditioner,
            )
            yield from runs


def large(cases: Mapping[str, Case], max_time: float) -> Iterator[Run]:
    print("Memory is the peak of the resident set in one solve, less that of the built model.")
    table.header(
        "Case", "Variables", "Outer/inner", "Seconds", "Bytes a variable", "Error", "Preconditioner"
    )
    for name, case in cases.items():
        assert case.large
        with Worker() as worker:
            worker.run(Job(case, case.large // 2, DEFAULTS, max_time))  # loads the compiled code
            run = worker.run(Job(case, case.large, DEFAULTS, max_time, measures_memory=True))
        table.row(
            name,
            f"{run.variables:,}",
            table.outcome(run),
            table.number(run.seconds, ".3g"),
            "" if run.peak_bytes is None else f"{run.peak_bytes / run.variables:,.0f}",
            table.number(run.error, ".1e"),
            run.preconditioner,
        )
        yield run
