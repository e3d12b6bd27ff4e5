"""What passes between a running solve and the chooser of its preconditioner."""

import math
import sys
from collections.abc import Callable

from ..solves import Budget

_NO_PROGRESS = 0.9  # the relative residual of a Krylov solve that has failed [tuned]
_FEW, _SOLVED = 30, 0.1  # the iterations and the relative residual of one that went well [tuned]
_MOST_LISTED = 5  # choices in a summary [cap]


class Logbook:
    """The solve writes its Krylov residuals here, and the chooser its choices."""

    def __init__(self, budget: Budget, announce: Callable[[str], None] | None = None) -> None:
        self.budget, self._announce = budget, announce
        self.fault = ""  # why the state solves do not work, if they were measured and do not
        self._residuals = [1.0]  # of the latest Krylov solve, relative to its first
        self._paced = 0  # its iterations whose pace has been read
        self.chosen_at = 0  # its iteration at which the present choice came in
        self.is_misled = False  # whether it has shown W to be far from Gauss-Newton's
        self.solves = 0  # Krylov solves so far
        self._is_judged, self._failures = True, 0
        self._choice, self._entries = "", list[str]()
        self._used: int | None = None  # the entries up to the last Krylov iteration

    def count(self, iteration: int, relative_residual: float) -> None:
        if iteration == 1:
            self._residuals, self._paced, self._is_judged = [1.0], 0, False
            self.solves, self.chosen_at, self.is_misled = self.solves + 1, 0, False
        self._residuals.append(max(relative_residual, sys.float_info.min))
        self._used = len(self._entries)

    @property
    def iterations(self) -> int:
        return len(self._residuals) - 1

    def digits_since(self, iteration: int) -> float:
        return math.log10(self._residuals[iteration]) - math.log10(self._residuals[-1])

    def new_pace(self, least_iterations: int) -> float | None:
        """The digits gained an iteration since the last answer, once there have been so many."""
        start, length = self._paced, self.iterations - self._paced
        if length < least_iterations:
            return None
        self._paced = self.iterations
        return self.digits_since(start) / length

    def new_failures(self) -> int:
        """The Krylov solves in a row that have failed, or 0 if none has run since the last call."""
        if self._is_judged:
            return 0
        self._is_judged = True
        self._failures = 0 if self._residuals[-1] <= _NO_PROGRESS else self._failures + 1
        return self._failures

    @property
    def blame(self) -> str:
        """The fault, unless the last Krylov solve went well in spite of it."""
        went_well = self.iterations < _FEW and self._residuals[-1] <= _SOLVED
        return "" if went_well else self.fault

    def note(self, choice: str, reason: str = "") -> None:
        """Record what is in use, if that is news."""
        if choice != self._choice:
            self._choice, self.chosen_at = choice, self.iterations
            self._entries.append(f"{choice} ({reason})" if reason else choice)
            if self._announce:
                self._announce(self._entries[-1])

    @property
    def summary(self) -> str:
        entries = self._entries[: self._used or None]
        if len(entries) > _MOST_LISTED:
            entries = [*entries[:2], f"{len(entries[2:-2])} more", *entries[-2:]]
        return "; then ".join(entries)
