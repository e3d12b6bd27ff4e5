"""How good the state solves are on the true c_y, and what to tell the user if they are no good."""

from ..solves import System, measure
from .blocks import Blocks

POOR, USELESS = 0.4, 0.75  # shares of an error that a state solve leaves
_ACCURACY, _MOST_SOLVES = 0.15, 8  # of the trial


def contraction(blocks: Blocks) -> float:
    """The share of an error that a solve leaves, on average over some steps of GMRES."""
    assert blocks.in_use
    solves, added = blocks.in_use
    matrix = System(blocks.matrix, added) if blocks.inverses.reads_entries else None
    trial = measure(
        solves, System(blocks.c_y, added), matrix, blocks.space, _ACCURACY, _MOST_SOLVES
    )
    return float(trial.error ** (1 / trial.degree))


def fault(blocks: Blocks, contraction: float, remedy: str) -> str:
    text = (
        f"The state solves are at fault: their contraction is {contraction:.2g}, which is the "
        f"share of an error that each leaves, by {blocks.inverses.name}."
    )
    if cost := blocks.inverses.refused:
        text += (
            f" A sparse LU would take about {cost.bytes / 2**30:.2g} GiB and {cost.seconds:.2g} s, "
            "which is over the budget of memory or of max_time."
        )
    return f"{text} {remedy}"
