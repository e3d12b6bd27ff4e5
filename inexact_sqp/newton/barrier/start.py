"""The first slacks, duals and gap: cold, or from the multipliers of an earlier solve."""

import math
from dataclasses import dataclass

import numpy as np

from ...checks import Vector
from ...evaluation import Point
from .duals import TINY
from .parameter import first_gap
from .slacks import Slacks, entry_size

_REACH = 1e2  # times its first room or its size: how far the barrier pushes an entry
_CRAMPED = 1e-2  # of the room that μ calls for


@dataclass(frozen=True)
class Start:
    x: Vector | None  # where x must first move to, if anywhere
    s: Vector
    duals: Vector
    pull: Vector
    gap: float


def start_at(point: Point, slacks: Slacks) -> Start:
    space, walls, n = point.space, slacks.joint_walls, point.n
    on_rows = point.multipliers[slacks.rows]
    is_warm = point.bound_multipliers is not None or space.max_norm(on_rows) > 0
    s, gap = slacks.first(point, is_warm), first_gap(point, is_warm)
    v, barrier = np.concatenate([point.x, s]), gap / max(walls.count, 1)
    room = walls.room(v)
    units = np.concatenate([np.ones(n), slacks.units(point, s)]).take(walls.index)
    pull = 1 / _REACH / np.maximum(room, entry_size(point) * units)
    if not is_warm:
        return Start(None, s, np.maximum(barrier / room, TINY), pull, gap)

    on_x = np.zeros(n) if point.bound_multipliers is None else point.bound_multipliers
    duals = np.maximum(walls.outward(np.concatenate([on_x, on_rows])), 0)
    # An entry that is far closer to its wall than μ calls for would act as if it were fixed.
    least_dual = math.sqrt(barrier * curvature_at(point, gap)) / units
    wanted = np.minimum(barrier / np.maximum(duals, least_dual), walls.margins(math.inf))
    wanted = np.where(room < _CRAMPED * wanted, wanted, 0.0)
    room = walls.keep_room(v, wanted)
    x = v[:n] if space.max_norm(v[:n] - point.x) else None
    return Start(x, v[n:].copy(), np.maximum(duals, np.maximum(barrier / room, TINY)), pull, gap)


def curvature_at(point: Point, gap: float) -> float:
    """h: the size of W, or of what stands in for it where f is nearly linear."""
    length = max(point.x_norm, 1.0)
    return max(point.hessian_norm, point.gradient_norm / length) or gap / length / length or 1.0
