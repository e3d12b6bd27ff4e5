"""Whether a step was tangent enough for its pair (γ, δ) to describe the reduced Hessian."""

from ..evaluation import Resumable, entries

_FIRST_MISS = 0.1  # the right side of (5.2) over its left, in the first iteration [section 5]


class UpdateCriterion(Resumable):
    """Either ‖r‖ ≤ ‖t‖, or (5.2) of Gilbert (1997): ‖r‖ ≤ μ ‖e‖ ‖t‖.

    e is the first piece of the last but one iteration that updated H, and until there is such an
    iteration, of the last. μ makes the first iteration miss the criterion tenfold. That needs
    r ≠ 0, so from a feasible start the first iteration that has both components sets μ.
    """

    saved = entries("_factor", "_latest", "_updated")

    def __init__(self, kind: str | None) -> None:
        self._kind = kind
        self._factor = 0.0  # μ
        self._latest = 0.0  # ‖e‖ in the last iteration
        self._updated: list[float] = []  # and in the last two that updated H

    def holds(self, transversal: float, tangent: float, moved: float) -> bool:
        reference = self._updated[0] if len(self._updated) == 2 else self._latest or moved
        self._latest = moved
        if self._kind != "published":
            return self._kind is None or transversal <= tangent
        if not self._factor and reference * tangent:
            self._factor = _FIRST_MISS * transversal / (reference * tangent)
        return transversal <= self._factor * reference * tangent

    def note_update(self) -> None:
        self._updated = [*self._updated[-1:], self._latest]
