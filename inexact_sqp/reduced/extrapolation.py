"""The next tangent scale τ, from the reduced slopes along a search (Gilbert 1997, section 5)."""

import math
from collections.abc import Sequence

from .search import SAFEGUARD

_FARTHEST = 100.0  # the most that τ may be, over the length of the last piece [tuned]


def extrapolated(tau: float, length: float, before: float, after: float) -> float:
    """By the quadratic with these slopes at the two ends of the last piece.

    If they show no curvature, a scale that was accepted whole is doubled.
    """
    if after > before:
        return _safeguarded(tau * length, after / (before - after))
    return 2 * tau if length == 1 else tau * length


def cubically_extrapolated(slopes: Sequence[float], pieces: Sequence[float]) -> float | None:
    """By the cubic with the last three slopes, if they rise and it has a minimum ahead."""
    if len(pieces) < 2 or not (slopes[-1] > slopes[-2] > slopes[-3] and pieces[-2]):
        return None
    (*_, first, second, third), (*_, earlier, last) = slopes, pieces
    # Its slope is third + linear·s + bend·s², at s times the last piece further on.
    bend = (third - second - (second - first) * last / earlier) * last / (earlier + last)
    linear = third - second + bend
    if not (linear > 0 and (square := linear * linear - 4 * bend * third) >= 0):
        return None
    return _safeguarded(last, -2 * third / (linear + math.sqrt(square)))


def _safeguarded(piece: float, share: float) -> float:
    return piece * min(max(share, SAFEGUARD), _FARTHEST)
