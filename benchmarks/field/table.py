"""The cells and rows of the Markdown tables."""

import math
import textwrap
from collections.abc import Mapping

from benchmarks.field.solvers import PEER
from benchmarks.field.worker import Run

NOTHING = "–"
WIDEST_FAILURE = 60


def row(*cells: str) -> None:
    texts = (" ".join(cell.replace("|", r"\|").split()) or NOTHING for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def pair(counts: tuple[int, int] | None) -> str:
    return f"{counts[0]}/{counts[1]}" if counts else ""


def number(value: float, style: str) -> str:
    return "" if math.isnan(value) else format(value, style)


def outcome(run: Run) -> str:
    """The counts, and what went wrong."""
    failure = textwrap.shorten(run.failure, WIDEST_FAILURE, placeholder="…")
    text = ", ".join(filter(None, [pair(run.counts), failure]))
    if first := run.at_default_tol:
        return f"{pair(first.counts)} to {first.error:.0e}; {text} with tol={run.tol:g}"
    return text


def ratio(ours: Run, others: Mapping[str, Run]) -> str:
    """Our time over that of the fastest of the others. Those that failed follow it."""
    named = {name: _described(name, run) for name, run in others.items()}
    solved = [name for name, run in others.items() if not run.failure]
    cells = [text for name, text in named.items() if name not in solved]
    if solved:
        best = min(solved, key=lambda name: others[name].seconds)
        factor = NOTHING if ours.failure else f"{ours.seconds / others[best].seconds:.2f}"
        cells.insert(0, f"{factor} ({named[best]})")
    return "; ".join(cells)


def _described(solver: str, run: Run) -> str:
    name = "" if solver == PEER else f"{solver} "
    return name + outcome(run) + ("" if math.isnan(run.seconds) else f", {run.seconds:.3g} s")
