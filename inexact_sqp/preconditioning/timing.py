"""Predicted times and iterations. They come from no clock, so that a solve repeats itself."""

from typing import Any

from ..evaluation import Logbook

DIGITS = 4  # that a usual Krylov solve gains
_WINDOW = 4  # the iteration of a solve's first review; the others come at its doubles
_HORIZON = 8  # a solve is expected to take at most this many times the iterations that it has
_STUCK, _PLATEAU = 0.015, 32  # a pace that is more likely W's fault, in so many first iterations
_ENTRY, _CALLS = 7e-9, 5e-4  # seconds of an iteration: an entry of its matrices, and Python
_ROW = 10  # the entries that a variable's vector work is worth
_IN_BLOCK = 1.5e-9  # seconds an entry, for each vector of a block


def is_review_due(logbook: Logbook) -> bool:
    return logbook.iterations >= _WINDOW and logbook.iterations.bit_count() == 1


def pace_since(logbook: Logbook, first: int, excuses_plateau: bool = True) -> float | None:
    """The digits gained an iteration, if that says anything of the preconditioner yet."""
    if (count := logbook.iterations - first) < _WINDOW:
        return None
    pace = logbook.digits_since(first + 1) / (count - 1)  # any method gains much in its first
    return None if excuses_plateau and pace < _STUCK and count < _PLATEAU else pace


def reason_for(pace: float) -> str:
    return f"an iteration had left {10**-pace:.2f} of the residual"


def usual_iterations(logbook: Logbook, pace: float, digits: float = DIGITS) -> float:
    return digits / max(pace, digits / (_HORIZON * logbook.iterations))


def iteration_seconds(c_y: Any, c_u: Any, cost: Any) -> float:
    """Of GMRES under the block-triangular method. A matrix's `size` counts its stored entries."""
    entries = 2 * c_y.size + c_u.size + cost.size
    return float(_CALLS + _ENTRY * (entries + _ROW * sum(c_u.shape)))


def block_solve_seconds(matrix: Any) -> float:
    return float(_IN_BLOCK * (matrix.size + _ROW * matrix.shape[0]))
