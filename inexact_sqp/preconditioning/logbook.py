"""What passes between a running solve and the chooser of its preconditioner."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..solves import Budget

_MOST_LISTED = 5  # choices in a summary


@dataclass
class Logbook:
    budget: Budget = field(default_factory=Budget)
    announce: Callable[[str], None] = lambda text: None
    # From the solve: the relative residuals of the present Krylov iteration, from its start.
    residuals: list[float] = field(default_factory=list)
    krylov_solves: int = 0
    # To the solve: why the state solves do not work, if they were measured and do not.
    fault: str = ""
    _entries: list[str] = field(default_factory=list)
    _choice: str = ""

    def count(self, iteration: int, relative_residual: float) -> None:
        if iteration == 1:
            self.residuals, self.krylov_solves = [1.0], self.krylov_solves + 1
        self.residuals.append(relative_residual)

    def note(self, choice: str, reason: str = "") -> None:
        """Record what is in use, if that is news."""
        if choice != self._choice:
            self._choice = choice
            self._entries.append(f"{choice} ({reason})" if reason else choice)
            self.announce(self._entries[-1])

    @property
    def summary(self) -> str:
        entries = self._entries
        if len(entries) > _MOST_LISTED:
            entries = [*entries[:2], f"{len(entries) - 4} more", *entries[-2:]]
        return "; then ".join(entries)
