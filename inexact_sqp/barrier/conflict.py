"""Notices bounds that conflict with the constraints, where each step would cost more."""

import math

from ..evaluation import Point, Resumable, entries
from ..globalization import Stall
from ..running import multipliers_rule_out

# Steps in a row that leave ‖c‖ level; and those to wait for the multipliers' proof [tuned]
_MOST_STEPS, _MOST_WAITED = 16, 64
_UNSOLVED = 8  # the steps of that wait which one uses up if its Krylov solve fails [tuned]
_LEVEL = 0.5  # the relative change of ‖c‖ that counts as none [tuned]
_OUTWEIGHS = 1e3  # |λᵀc| over ‖∇f‖‖x‖, from which the multipliers diverge [tuned]
CONFLICT = (
    "The multipliers diverge, so the bounds and the constraints may leave no feasible point: "
    "widen them, or try another start."
)


def violation_outweighs_objective(point: Point) -> bool:
    """Whether |λᵀc| is far above anything that x could change f by."""
    price = abs(point.space.dot(point.multipliers, point.c))
    return price > _OUTWEIGHS * point.gradient_norm * max(point.x_norm, 1.0)


class ConflictWatch(Resumable):
    """Counts the steps in a row that leave ‖c‖ level. The loop decides what its stall means."""

    saved = entries("level", "steps")
    level, steps = math.inf, 0

    def note_unsolved_step(self) -> None:
        """Its multipliers are no nearer to a proof."""
        self.steps += (_UNSOLVED - 1) * (self.steps >= _MOST_STEPS)

    def check(self, point: Point, is_feasible: bool) -> None:
        self.steps += 1
        if is_feasible or abs(point.infeasibility - self.level) > _LEVEL * point.infeasibility:
            self.level, self.steps = point.infeasibility, 0
        if self.steps < _MOST_STEPS or not violation_outweighs_objective(point):
            return
        # A problem that needs a preconditioner is too hard for the loop's restoration to judge.
        waits = point.has_preconditioner and self.steps < _MOST_WAITED
        if not waits or multipliers_rule_out(point):
            raise Stall(f"The constraint violation no longer falls. {CONFLICT}", None)
