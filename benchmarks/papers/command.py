"""Print the tables of Gilbert (1997) beside our own runs of its algorithms."""

import argparse
from collections import Counter
from collections.abc import Iterable

from benchmarks.arguments import positive
from benchmarks.papers import published
from benchmarks.papers.problems import SIZES, condition_number, on_sphere
from benchmarks.papers.runs import VARIANTS, skipping_from_a_decrease, stages, sweep

TOTALLED = ("iter", "lin", "func")
MARGIN = 0.25
LEGEND = f"""\
Each cell is ours (published). iter: iterations. lin: linearizations. func: function values.
skip: skipped updates. P-cor: Powell's corrections. rst: searches that were reset.
σ up: increases of the penalty. !: a total that is off by more than {MARGIN:.0%}."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if PLS-rst fails or one of its totals is marked."
    parser.add_argument(
        "--first-step",
        type=positive,
        default=VARIANTS["PLS-rst"].first_step,
        metavar="LENGTH",
        help="scales the first matrix, which the paper does not give (default: %(default)g)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    print(LEGEND)
    _print_problems()
    status, first_lin = 0, {}
    for (number, basis), (table, rows) in published.TOTALS.items():
        sweeps = {name: sweep(name, number, basis, arguments.first_step) for name in VARIANTS}
        if table == "5.7":
            for name, counts in sweeps.items():
                _print_variant(name, counts)
        print(f"\nTable {table}: problem {number} with basis ({basis}), n = 2 to 500 added up")
        _print_row("algorithm", [*TOTALLED, *(["saving in lin"] if basis == "5.3" else [])])
        for name, row, saving in zip(VARIANTS, rows, published.SAVINGS[number], strict=True):
            total = sum(sweeps[name], Counter[str]())
            pairs = [(total[column], theirs) for column, theirs in zip(TOTALLED, row, strict=True)]
            marks = [abs(ours - theirs) > MARGIN * theirs for ours, theirs in pairs]
            cells = [f"{'!' * mark}{a} ({b})" for mark, (a, b) in zip(marks, pairs, strict=True)]
            if basis == "5.1":
                first_lin[number, name] = total["lin"]
            else:
                cells.append(f"{1 - total['lin'] / first_lin[number, name]:.0%} ({saving}%)")
            _print_row(name, cells + [f"{total['failed']} failed"] * bool(total["failed"]))
            status |= name == "PLS-rst" and bool(any(marks) or total["failed"])
    _print_variant("AS-skip", skipping_from_a_decrease(), ", with a first decrease of 1% and no Ω")
    _print_example()
    return status


def _print_problems() -> None:
    print("\nTable 5.1: problem I at the solution that PLS-rst finds")
    _print_row("n", ["x*(1)", "condition"])
    rows = zip(SIZES, published.FIRST_COMPONENTS, published.CONDITION_NUMBERS, strict=True)
    for n, first, condition in rows:
        result = VARIANTS["PLS-rst"].solve(*on_sphere("I", n, "5.1"))
        ours = condition_number(result.x, result.multipliers[0])
        _print_row(n, [f"{result.x[0]:.2g} ({first})", f"{ours:.1f} ({condition})"])


def _print_variant(name: str, counts: list[Counter[str]], remark: str = "") -> None:
    table, columns = published.COLUMNS[name]
    print(f"\nTable {table}: {name} on problem I with basis (5.1){remark}")
    _print_row("n", columns)
    for index, (n, ours) in enumerate(zip(SIZES, counts, strict=True)):
        cells = [f"{ours[column]} ({theirs[index]})" for column, theirs in columns.items()]
        _print_row(n, cells + ["failed"] * ours["failed"])


def _print_example() -> None:
    print("\nSection 3.6: inner iterations of one search")
    _print_row("ε", [f"{epsilon:g}" for epsilon in published.EPSILONS])
    for kind, row in published.STAGES.items():
        pairs = zip(published.EPSILONS, row, strict=True)
        _print_row(kind, [f"{stages(kind, epsilon)} ({theirs})" for epsilon, theirs in pairs])


def _print_row(name: object, cells: Iterable[str]) -> None:
    print(f"{name!s:<14}" + "".join(f"{cell:>15}" for cell in cells), flush=True)
