"""The first slacks, duals and gap: cold, or from the multipliers of an earlier solve."""

import math
from dataclasses import dataclass

import numpy as np

from ..algebra import Vector
from ..evaluation import Point
from .duals import TINY
from .parameter import first_gap
from .slacks import Slacks, entry_size

_REACH = 1e2  # how far the barrier may push an entry, over its first distance or its size [tuned]
_MOST_WARM = 1e3  # a warm start's gap, over a cold one's [tuned]
_TOO_NEAR = 1e-2  # the share of the distance that μ calls for, below which an entry moves [tuned]


@dataclass(frozen=True)
class Start:
    x: Vector | None  # where x must first move to, if anywhere
    s: Vector
    duals: Vector
    damping: Vector
    gap: float


def start_at(point: Point, slacks: Slacks) -> Start:
    space, bounds, n = point.space, slacks.bounds, point.n
    on_rows = point.multipliers[slacks.rows]
    is_warm = point.bound_multipliers is not None or space.max_norm(on_rows) > 0
    s, gap = slacks.first(point, is_warm), first_gap(point, is_warm=False)
    # The entries without a bound have their share in f's change too.
    gap *= min(bounds.count / point.total_n, 1.0) or 1.0
    if is_warm:  # multipliers that are far off tell nothing
        gap = min(_MOST_WARM * gap, first_gap(point, is_warm=True))
    v, barrier = np.concatenate([point.x, s]), gap / max(bounds.count, 1)
    distance = bounds.distance(v)
    units = np.concatenate([np.ones(n), slacks.units(point, s)]).take(bounds.index)
    damping = 1 / _REACH / np.maximum(distance, entry_size(point) * units)
    if not is_warm:
        return Start(None, s, np.maximum(barrier / distance, TINY), damping, gap)

    on_x = np.zeros(n) if point.bound_multipliers is None else point.bound_multipliers
    duals = np.maximum(bounds.outward(np.concatenate([on_x, on_rows])), 0)
    # An entry that is far closer to its bound than μ calls for would act as if it were fixed.
    least_dual = math.sqrt(barrier * curvature_at(point, gap)) / units
    wanted = np.minimum(barrier / np.maximum(duals, least_dual), bounds.margins(math.inf))
    wanted = np.where(distance < _TOO_NEAR * wanted, wanted, 0.0)
    distance = bounds.keep_distance(v, wanted)
    x = v[:n] if space.max_norm(v[:n] - point.x) else None
    return Start(
        x, v[n:].copy(), np.maximum(duals, np.maximum(barrier / distance, TINY)), damping, gap
    )


def curvature_at(point: Point, gap: float) -> float:
    """h: the size of W, or of what stands in for it where f is nearly linear."""
    length = max(point.x_norm, 1.0)
    return max(point.hessian_norm, point.gradient_norm / length) or gap / length / length or 1.0
