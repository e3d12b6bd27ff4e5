"""Run our drivers beside Ipopt on large sparse programs, and check every answer."""

import argparse
import importlib.util
from functools import partial

from benchmarks import machine
from benchmarks.arguments import at_least
from benchmarks.cutest import options
from benchmarks.cutest.isolation import Child
from benchmarks.cutest.report import summary
from benchmarks.cutest.runs import Run, Settings

SETS = "all", "cops", "mittelmann", "elliptic", "elliptic3d", "parabolic", "luksan", "published"
MEASURES = {"iterations": "outer iterations", "cpu_time": "CPU time"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "programs",
        nargs="*",
        default=["all"],
        help=f"sets ({', '.join(SETS)}) or names of programs, each with an optional size, as in "
        "elliptic:200 (default: all)",
    )
    parser.add_argument(
        "--size",
        type=at_least(1),
        metavar="N",
        help="points along a side, time steps or variables (default: each program's own)",
    )
    options.add_common(parser, ["ipopt"], ["InexactNewton", "ipopt"], cpu_limit=30.0)
    parser.set_defaults(run=partial(run, parser))


def run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    if not importlib.util.find_spec("casadi"):
        parser.error("the programs need casadi: pip install '.[bench]'")
    from benchmarks.programs import collection, report, runs, solvers

    try:
        cases = collection.select(arguments.programs, arguments.size)
        chosen = [solvers.parse_solver(text) for text in dict.fromkeys(arguments.solvers)]
        options.check_outputs(arguments)
    except (ImportError, TypeError, ValueError) as error:
        parser.error(str(error))
    settings = Settings(
        max_iterations=arguments.max_iterations,
        cpu_limit=arguments.cpu_limit,
        verbose=arguments.verbose,
    )
    found: dict[str, list[Run]] = {solver.name: [] for solver in chosen}
    print(machine.describe(), "Every solver has one thread.", sep="\n")
    print(report.heading(list(found)), flush=True)
    with Child() as child:
        for case in cases:
            for name, own in found.items():
                own.append(runs.run_in(child, case, name, settings))
            print(report.row([own[-1] for own in found.values()]), flush=True)
    for own in found.values():
        print(summary(own), *report.agreement(dict(zip(cases, own, strict=True))), sep="\n")
    ours = [solver.name for solver in chosen if solver.is_ours]
    for name in ours:
        for peer in (solver.name for solver in chosen if not solver.is_ours):
            pairs = zip(found[name], found[peer], strict=True)
            print(report.comparison(dict(zip(cases, pairs, strict=True))))
    everything = [one for case in zip(*found.values(), strict=True) for one in case]
    options.write_outputs(arguments, everything, MEASURES)
    return any(one.is_false_success for name in ours for one in found[name])
