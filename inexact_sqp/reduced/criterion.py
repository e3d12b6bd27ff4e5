"""Whether a step was tangent enough for its pair (γ, δ) to describe the reduced Hessian."""

from ..loop import State


class UpdateCriterion:
    """Either ‖r‖ ≤ ‖t‖, or (5.2) of Gilbert (1997): ‖r‖ ≤ μ ‖e‖ ‖t‖.

    e is the first piece of the last but one iteration that updated H, and until there is such an
    iteration, of the last. μ makes the first iteration miss the criterion tenfold. That needs
    r ≠ 0, so from a feasible start the first iteration that has both components sets μ.
    """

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
            self._factor = 0.1 * transversal / (reference * tangent)
        return transversal <= self._factor * reference * tangent

    def note_update(self) -> None:
        self._updated = [*self._updated[-1:], self._latest]

    def save(self) -> State:
        return {"factor": self._factor, "latest": self._latest, "updated": self._updated}

    def restore(self, state: State) -> None:
        self._factor, self._latest = state["factor"], state["latest"]
        self._updated = state["updated"]
