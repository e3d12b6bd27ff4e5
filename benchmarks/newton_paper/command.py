"""Print our counts beside Tables 6.3 and 6.4 of Byrd, Curtis and Nocedal (2010)."""

import argparse
import importlib.util
from collections.abc import Sequence
from functools import partial

from benchmarks.cutest.collection import PAPER
from benchmarks.cutest.runs import Run, Settings, run_model
from benchmarks.cutest.solvers import Solver, parse_solver
from benchmarks.newton_paper import baselines, dense
from benchmarks.newton_paper.published import ROWS, Counts, Row

# A column's heading, and the field of `Row` that it shows or the solver that fills it.
TABLES: dict[str, dict[str, str | Solver]] = {
    "6.3": {
        "Table 6.3": "ins",
        "GMRES": parse_solver("InexactNewton.paper"),
        "MINRES": parse_solver("InexactNewton.paper(krylov=minres)"),
        "dense": Solver("dense", dense.solve),
        "dense, floor": Solver("dense, floor", partial(dense.solve, floor=1.0)),
    },
    "6.4": {
        "naive, table": "naive",
        "naive": baselines.NAIVE,
        "ideal, table": "ideal",
        "ideal": baselines.IDEAL,
    },
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A cell holds the outer and the inner iterations, or - for a failure."
    parser.add_argument("problems", nargs="*", help="rows of the tables (default: all 44)")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--small", action="store_true", help="leave out the rows with n > 100")
    parser.set_defaults(run=partial(run, parser))


def run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    if not all(map(importlib.util.find_spec, ("casadi", "optiprofiler"))):
        parser.error("this needs casadi and optiprofiler: pip install '.[bench]'")
    if unknown := set(arguments.problems) - {row.name for row in ROWS}:
        parser.error(f"not in the tables: {', '.join(sorted(unknown))}")
    rows = [row for row in ROWS if row.name in (arguments.problems or [row.name])]
    rows = [row for row in rows if row.n <= 100 or not arguments.small]
    columns = {head: what for table in arguments.tables for head, what in TABLES[table].items()}
    print(_line("problem", "n", "m", *columns), _line(*["---"] * (3 + len(columns))), sep="\n")
    cells = {}
    for row in rows:
        cells[row.name] = measure(row, list(columns.values()))
        print(_line(row.name, row.n, row.m, *map(_cell, cells[row.name])), flush=True)
    everywhere = list(zip(*cells.values(), strict=True))
    on_paper = zip(*(counts for name, counts in cells.items() if name in PAPER), strict=True)
    print(_line("solved", "", "", *(sum(map(bool, column)) for column in everywhere)))
    if totals := [_cell(_total(column)) for column in on_paper]:
        print(_line("*paper* set", "", "", *totals))
    return 0


def measure(row: Row, columns: Sequence[str | Solver]) -> list[Counts]:
    from benchmarks.newton_paper.problems import load  # needs casadi

    model = load(row.name)
    return [
        getattr(row, what)
        if isinstance(what, str)
        else _counts(*run_model(model, [what], Settings()))
        for what in columns
    ]


def _counts(run: Run) -> Counts:
    return (run.iterations, run.inner_iterations) if run.claimed and run.solved else None


def _total(column: Sequence[Counts]) -> Counts:
    solved = [counts for counts in column if counts]
    if len(solved) < len(column):
        return None
    return sum(outer for outer, _ in solved), sum(inner for _, inner in solved)


def _cell(counts: Counts) -> str:
    return "{} / {}".format(*counts) if counts else "-"


def _line(name: str, *cells: object) -> str:
    widths = [4, 3] + [12] * (len(cells) - 2)
    padded = [f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True)]
    return f"| {name:<11} | {' | '.join(padded)} |"
