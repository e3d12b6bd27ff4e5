"""Run our drivers and their peers on CUTEst problems, and check every answer."""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.cutest import collection, ours, report
from benchmarks.cutest.peers import PEERS
from benchmarks.cutest.runs import Run, Settings, run_problem
from benchmarks.cutest.task import Variant


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if one of our drivers claims a false success."
    add = parser.add_argument
    add(
        "problems",
        nargs="*",
        default=["paper"],
        help=f"sets ({', '.join(collection.SETS)}) or names of problems (default: paper)",
    )
    add(
        "--solvers",
        nargs="+",
        default=["InexactNewton"],
        metavar="NAME",
        help=f"any of {', '.join([*ours.DRIVERS, *PEERS])}; a driver may be written as in Python, "
        "'InexactNewton.paper(krylov=minres)' (default: InexactNewton)",
    )
    add("--no-hessian", action="store_true", help="give first derivatives only")
    several = partial(add, nargs="+", default=[])
    several("--seeds", type=_seed, metavar="N", help="a sweep from each seed's perturbed starts")
    several("--f-scales", type=_positive, metavar="S", help="a sweep with f times each factor")
    several("--c-scales", type=_positive, metavar="S", help="a sweep with c times each factor")
    add("--max-iterations", type=_count, default=1000, metavar="N", help="(default: %(default)s)")
    add(
        "--cpu-limit",
        type=_positive,
        default=10.0,
        metavar="SECONDS",
        help="for each solve, checked between iterations (default: %(default)g)",
    )
    add("--jobs", type=_count, default=1, metavar="N", help="processes (default: %(default)s)")
    add("--rows", action="store_true", help="print a row for each solve")
    add("--verbose", action="store_true", help="print each solver's iterations, and its row")
    add("--json", type=Path, metavar="FILE", help="write a line of JSON for each solve")
    parser.set_defaults(run=partial(run, parser))


def run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    try:
        names = collection.select(arguments.problems)
        for solver in arguments.solvers:
            if solver not in PEERS:
                ours.parse_driver(solver)
    except (ImportError, TypeError, ValueError) as error:
        parser.error(str(error))
    scalings = [{"f_scale": scale} for scale in arguments.f_scales]
    scalings += [{"c_scale": scale} for scale in arguments.c_scales]
    settings = Settings(
        solvers=arguments.solvers,
        variants=[
            Variant(seed, **s) for seed in arguments.seeds or [None] for s in scalings or [{}]
        ],
        with_hessian=not arguments.no_hessian,
        max_iterations=arguments.max_iterations,
        cpu_limit=arguments.cpu_limit,
        verbose=arguments.verbose,
    )
    if arguments.rows:
        print(report.HEADING)
    runs = []
    for one in _sweep(names, settings, arguments.jobs):
        runs.append(one)
        if arguments.verbose:
            print(report.HEADING)
        if arguments.rows or arguments.verbose:
            print(report.row(one), flush=True)
    for label in dict.fromkeys(map(report.label, runs)):
        print(report.summary([one for one in runs if report.label(one) == label]))
    if arguments.json:
        arguments.json.write_text("".join(f"{json.dumps(dataclasses.asdict(r))}\n" for r in runs))
    return any(one.is_false_success and one.solver not in PEERS for one in runs)


def _sweep(names: list[str], settings: Settings, jobs: int) -> Iterator[Run]:
    work = partial(run_problem, settings=settings)
    if jobs == 1:
        yield from (one for name in names for one in work(name))
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from (one for runs in pool.map(work, names) for one in runs)


def _positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"must be positive and finite, got {text}")
    return float(text)


def _seed(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must not be negative, got {text}")
    return int(text)


def _count(text: str) -> int:
    return int(_positive(str(int(text))))
