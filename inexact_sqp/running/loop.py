"""The loop around every driver: stopping, limits, callbacks, progress and the result."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..result import VERDICTS, Iterate, Record, Result, Status, Stop
from . import keyboard
from .checkpoint import Checkpoint
from .course import Course
from .monitor import FROM_KEYBOARD, Monitor
from .saddles import SaddleTest
from .verdicts import Verdicts

_FIRST_REVIEW = 32  # the first iteration at which units are reviewed; then at its doubles [tuned]
_RECENT, _LONG = 4, 100  # the last steps, and the Krylov iterations that make one long [tuned]
_UNFINISHED = 500  # Krylov iterations of an unfinished step that show a stuck solver [tuned]
_SLOW = 50  # and those of the mean step, despite a preconditioner [tuned]
_MANY, _POOR = 5, 0.3  # the later steps, and their share, that point to a wrong derivative [tuned]
_LIMITS = Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.EVALUATION_LIMIT

Callback: TypeAlias = Callable[[Iterate], bool | None]

_ASKED = "The callback asked to stop."


class Loop:
    """One solve, from the user's start to its result."""

    def __init__(
        self,
        course: Course,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
        below_saddle: SaddleTest,
    ) -> None:
        self._course, self._monitor, self._checkpoint = course, monitor, checkpoint
        self._journal, self._space = course.journal, course.evaluator.space
        self._below_saddle = below_saddle

    def run(self, max_iterations: float, callback: Callback | None) -> Result:
        try:
            with keyboard.heeded(self._monitor.logbook.budget):
                self._begin()
                if callback:
                    self._monitor.report_interim = lambda: self._report_interim(callback)
                self._iterate(max_iterations, callback)
        except Stop as stop:
            status, message = stop.status, stop.message
        except KeyboardInterrupt:
            if self._space.ranks > 1:  # the others are somewhere else
                raise
            status, message = Status.INTERRUPTED, FROM_KEYBOARD
        except RuntimeError as error:
            if isinstance(error.__cause__, StopIteration) and "generator" in str(error):
                raise error.__cause__ from None  # the user's, which met a generator of ours
            raise
        finally:
            self._monitor.report_interim = None
        status, message = self._with_cause(status, message)
        return self._journal.result(status, message, self._course.iteration.method)

    def _begin(self) -> None:
        """At the start, or where the checkpoint was written."""
        course, checkpoint = self._course, self._checkpoint
        if checkpoint and checkpoint.has_state:
            course.resume(checkpoint)
        else:
            course.begin()
        self._show()
        if checkpoint and not course.owes_step:
            checkpoint.write(self._journal, self._monitor, course.point, None)

    def _iterate(self, max_iterations: float, callback: Callback | None) -> None:
        course, history, is_stop_asked = self._course, self._journal.history, False
        verdicts = Verdicts(course, self._show, self._below_saddle)
        while True:
            targets, count = course.targets(), len(history)
            if verdicts.is_solved(targets):
                verdicts.on_solution(targets)
            else:
                verdicts.check_divergence(targets)
                self._check_limits(max_iterations, is_stop_asked)
                is_revised = self._is_review_due() and course.revise_units()
                is_revised = is_revised or course.balance_side_rows()
                if not is_revised and (stall := course.step(targets)):
                    verdicts.on_stall(stall, targets)
            if len(history) > count:
                self._show()
                if self._checkpoint:
                    state = course.iteration.save()
                    self._checkpoint.write(self._journal, self._monitor, course.point, state)
                is_stop_asked = callback is not None and self._report(callback, False)

    def _check_limits(self, max_iterations: float, is_stop_asked: bool) -> None:
        if is_stop_asked:
            raise Stop(Status.INTERRUPTED, _ASKED)
        if len(self._journal.history) > max_iterations:
            raise self._monitor.reached(Status.ITERATION_LIMIT, f"max_iterations={max_iterations}")
        self._monitor.poll()

    def _is_review_due(self) -> bool:
        """A long solve may be slow for its units. Regularized steps are slow in any."""
        course, last = self._course, self._journal.last.record
        is_due = last.nit >= _FIRST_REVIEW and last.nit.bit_count() == 1 and not course.revisions
        return is_due and course.stages.is_guarded and not last.regularization

    def _with_cause(self, status: Status, message: str) -> tuple[Status, str]:
        if (fault := self._monitor.logbook.blame) and status is not Status.CONVERGED:
            # Steps that were not solved for say nothing of the model.
            is_limit = status not in (*VERDICTS, Status.STALLED)
            return (status, f"{message} {fault}") if is_limit else (Status.STALLED, fault)
        if self._is_krylov_stuck(status) and "preconditioner" not in message:
            advice = self._course.evaluator.structure.advice
            message += f" {advice.on_krylov(self._course.point.has_preconditioner)}."
        if status in _LIMITS and self._are_steps_poor():
            advice = self._course.evaluator.structure.advice
            message += f" Many steps were cut short or shifted. {advice.test_derivatives}."
        return status, message

    def _are_steps_poor(self) -> bool:
        """As they are with a wrong derivative. Early steps may be so with right ones."""
        history = self._journal.history
        later = history[len(history) // 2 :]
        count = sum(bool(step.shift) or 0 < step.step_length < 1 for step in later)
        return count >= max(_MANY, _POOR * len(later))

    def _is_krylov_stuck(self, status: Status) -> bool:
        """Whether long solves passed no test, or were the rule despite a preconditioner."""
        history, total = self._journal.history, self._monitor.inner_iterations
        if status in VERDICTS or not total or not hasattr(self._course, "point"):
            return False
        failed = sum(map(_has_failed, history[-_RECENT:]))
        unfinished = total - sum(r.inner_iterations for r in history)
        is_slow = total >= _SLOW * len(history) and self._course.point.has_preconditioner
        return failed >= 2 or unfinished >= _UNFINISHED or (is_slow and status is Status.STALLED)

    def _show(self) -> None:
        if self._monitor.table:
            self._monitor.table.row(self._journal.last.record)

    def _report(self, callback: Callback, is_interim: bool) -> bool:
        """Call the callback, and say whether it asks to stop."""
        try:
            answer = callback(self._journal.iterate(is_interim))
        except StopIteration:
            answer = True
        return self._space.any(isinstance(answer, bool | np.bool_) and answer)

    def _report_interim(self, callback: Callback) -> None:
        if self._report(callback, is_interim=True):
            raise Stop(Status.INTERRUPTED, _ASKED)


def _has_failed(step: Record) -> bool:
    return step.test == "none" and step.inner_iterations >= _LONG
