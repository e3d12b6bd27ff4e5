"""The limits of a solve and its callback, which drivers consult from their inner loops."""

from collections.abc import Callable

from ..compiled.switch import MEDIUM, forgo
from ..evaluation import Evaluator, Logbook
from ..result import Status, Stop
from ..solves import Budget
from . import keyboard
from .table import Table

FROM_KEYBOARD = "Interrupted from the keyboard."
# A step is reported while it lasts, after so many Krylov iterations and seconds [tuned]
_LONG_ITERATIONS, _LONG_TIME = 25, 1.0
_SAVING = 1e-7  # seconds that the kernels take off a Krylov iteration, for each variable [tuned]


class Monitor:
    def __init__(
        self,
        evaluator: Evaluator,
        max_time: float,
        table: Table | None,
        max_evaluations: float | None,
    ) -> None:
        self._max_time, self.table, space = max_time, table, evaluator.space
        self._max_evaluations, self._counts = max_evaluations, evaluator.counts
        self._space, self._start, self._advice = space, space.clock(), evaluator.structure.advice
        self.earlier_time = 0.0  # that of the calls before a checkpoint
        self.inner_iterations = 0
        self._saving = _SAVING * evaluator.n * (evaluator.n >= MEDIUM)
        self.report_interim: Callable[[], None] | None = None
        self._reported = 0, 0.0
        # Each rank makes its set-ups alone, so a limit may end the solve inside one only serially.
        budget = Budget(self._time_left, self.poll) if space.ranks == 1 else Budget(self._time_left)
        self.logbook = Logbook(budget, table.preconditioner if table else None)

    @property
    def time(self) -> float:
        return self._space.clock() - self._start + self.earlier_time

    def _time_left(self) -> float:
        return self._max_time - (self.time - self.earlier_time)

    def poll(self) -> None:
        keyboard.check()
        if self._space.is_interrupted():
            raise Stop(Status.INTERRUPTED, FROM_KEYBOARD)
        if self._time_left() <= 0:
            raise self.reached(Status.TIME_LIMIT, f"max_time={self._max_time:g} s")
        if self._max_evaluations is not None and self._counts.total >= self._max_evaluations:
            raise self.reached(Status.EVALUATION_LIMIT, f"max_evaluations={self._max_evaluations}")

    def reached(self, status: Status, limit: str) -> Stop:
        return Stop(status, f"{limit} was reached. {self._advice.go_on}.")

    def begin_step(self) -> None:
        self._reported = self.inner_iterations, self.time

    def count_inner(self, solver: str, iteration: int, relative_residual: float) -> None:
        self.inner_iterations += 1
        forgo(self._saving)
        self.logbook.count(iteration, relative_residual)
        if self.table:
            self.table.inner(solver, iteration, relative_residual, self.time)
        self.poll()
        iterations, time = self._reported
        is_long = self.inner_iterations >= iterations + _LONG_ITERATIONS
        if self.report_interim and is_long and self.time >= time + _LONG_TIME:
            self.report_interim()
            self.begin_step()
