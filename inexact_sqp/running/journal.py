"""What a solve remembers: its history, and its best and latest points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra import Vector
from ..evaluation import Point
from ..result import VERDICTS, Counts, Iterate, Record, Result, Status
from .monitor import Monitor

_OF_POINT = "fun", "infeasibility", "optimality", "complementarity"
_TIE = 1e-8  # a relative rise of f that a smaller ‖∇L‖ makes up for [rounding]


@dataclass(frozen=True)
class Kept:
    x: Vector
    multipliers: Vector
    bound_multipliers: Vector | None
    record: Record


class Journal:
    def __init__(self, monitor: Monitor, start: Point) -> None:
        self._monitor, self._sizes = monitor, (start.total_n, start.total_m)
        self.history: list[Record] = []
        self.best = self.last = self._keep(start, {})

    def add(self, point: Point, details: dict[str, Any]) -> None:
        self.last = self._keep(point, details)
        old, new = self.best.record, self.last.record
        # More violation has to be paid for, in the exact penalty function.
        price = 2 * point.space.norm(point.multipliers) * (new.infeasibility - old.infeasibility)
        tie = _TIE * abs(old.fun) if new.optimality < old.optimality else 0.0
        if new.infeasibility < old.infeasibility or new.fun + price <= old.fun + tie:
            self.best = self.last

    def iterate(self, is_interim: bool) -> Iterate:
        x, multipliers = self.last.x.copy(), self.last.multipliers.copy()
        return Iterate(x=x, multipliers=multipliers, interim=is_interim, **vars(self.last.record))

    def result(self, status: Status, message: str, method: str, counts: Counts) -> Result:
        kept = self.last if status in VERDICTS else self.best
        z = kept.bound_multipliers
        unrecorded = "the problem's own" if counts.preconditioner_products else "none"
        return Result(
            x=kept.x,
            multipliers=kept.multipliers,
            bound_multipliers=np.zeros(kept.x.size) if z is None else z,
            status=status,
            message=message,
            nit=len(self.history) - 1,
            inner_iterations=self._monitor.inner_iterations,
            method=method,
            preconditioner=self._monitor.logbook.summary or unrecorded,
            time=self._monitor.time,
            counts=counts,
            history=tuple(self.history),
            _sizes=self._sizes,
            **{name: getattr(kept.record, name) for name in _OF_POINT},
        )

    def _keep(self, point: Point, details: dict[str, Any]) -> Kept:
        sizes = point.f, point.infeasibility, point.optimality, point.complementarity
        details = details | dict(zip(_OF_POINT, sizes, strict=True))
        record = Record(nit=len(self.history), time=self._monitor.time, **details)
        self.history.append(record)
        return Kept(point.x, point.multipliers, point.bound_multipliers, record)
