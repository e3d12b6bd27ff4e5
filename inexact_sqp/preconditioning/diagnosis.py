"""How good the state solves are on the true c_y, and what to tell the user if they are no good."""

from ..algebra import VectorSpace
from ..solves import Budget, Inverses, Solves, System, measure

POOR, USELESS = 0.3, 0.75  # shares of an error that a state solve leaves
_ACCURACY, _MOST_SOLVES = 0.15, 8  # of the trial


def contraction(solves: Solves, c_y: System, matrix: System | None, space: VectorSpace) -> float:
    """The share of an error that a solve leaves, on average over some steps of GMRES."""
    trial = measure(solves, c_y, matrix, space, _ACCURACY, _MOST_SOLVES)
    return float(trial.error ** (1 / trial.degree))


def fault(inverses: Inverses, contraction: float, remedy: str) -> str:
    text = (
        f"The state solves are at fault: their contraction is {contraction:.2g}, which is the "
        f"share of an error that each leaves, by {inverses.name}."
    )
    if inverses.is_exact:
        text += " Since that is exact, the matrix is singular or is not near c_y."
    if cost := inverses.refused:
        text += (
            f" A sparse LU would take about {cost.bytes / 2**30:.2g} GiB and {cost.seconds:.2g} s, "
            f"which is over the budget of {Budget.memory / 2**30:g} GiB and half of the time that "
            "max_time leaves."
        )
    return f"{text} {remedy}"
