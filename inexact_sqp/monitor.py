"""The clock of a solve, which drivers consult from their inner loops."""

from time import perf_counter

from .progress import Table
from .result import Status, Stop


class Monitor:
    def __init__(self, max_time: float | None, table: Table | None) -> None:
        self._max_time, self._table = max_time, table
        self._start = perf_counter()
        self.inner_iterations = 0

    @property
    def time(self) -> float:
        return perf_counter() - self._start

    def poll(self) -> None:
        if self._max_time is not None and self.time >= self._max_time:
            raise Stop(
                Status.TIME_LIMIT,
                f"max_time={self._max_time:g} s has passed. Raise it, or go on from this "
                "result's x and multipliers.",
            )

    def count_inner(self, solver: str, iteration: int, relative_residual: float) -> None:
        self.inner_iterations += 1
        if self._table:
            self._table.inner(solver, iteration, relative_residual, self.time)
        self.poll()
