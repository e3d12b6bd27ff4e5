"""What small residuals, a stall and distant iterates mean. Each verdict is checked by values."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..evaluation import Evaluator, Values, over
from ..globalization import LOWER, Restored, Stall, restored
from ..result import Status, Stop
from .course import Course
from .degeneracy import have_multipliers_exploded, lacks_multipliers, lower_point
from .divergence import Contradicted
from .infeasibility import infeasible, multipliers_rule_out
from .saddles import SaddleTest
from .stopping import Targets, is_within_reach

_COLLAPSED = 1e6  # the fall of a variable's unit from which a success is doubted [tuned]
_MOST_RESTARTS = 10  # in new units, or from a restored or a lower point [cap]

_SUCCESS = "The first-order optimality conditions hold to the tolerance."
_DEGENERATE = (
    " The constraints are degenerate here: the multipliers grow as tol falls, and x and f are less "
    "accurate than tol. Look for a constraint whose gradient vanishes or depends on the others."
)
_UNPROVEN = (
    "No multipliers exist here, because the gradients of some constraints vanish with their "
    "variables. No lower feasible point was found, so this may be a minimum. Fix those variables "
    "at zero, and remove their constraints."
)
_SADDLE = "This is a saddle point, as were the last few that the solve left. Try another start."
_NO_MINIMUM = (
    "The multipliers explode here, and feasible points nearby are lower, so this is no minimum. "
    "Try another start, or remove a constraint or a bound that the others make redundant."
)


class Verdicts:
    """Each method raises `Stop`, or leaves the course ready to go on. `show` prints a row."""

    def __init__(self, course: Course, show: Callable[[], None], below_saddle: SaddleTest) -> None:
        self._course, self._show, self._restarts = course, show, 0
        self._below_saddle = below_saddle

    def is_solved(self, targets: Targets, has_stalled: bool = False) -> bool:
        course = self._course
        if not targets.are_met or course.owes_step:
            return False
        is_settled = has_stalled and targets.is_at_rounding_level
        is_settled = is_settled or course.test.is_settled(course.point, course.estimate)
        return is_settled and not course.divergence.is_still_falling(course.point)

    def on_solution(self, targets: Targets) -> None:
        """Success, unless the point shows that the test had wrong units, or that f is not least."""
        course, point = self._course, self._course.point
        if course.revise_units(is_last=True):
            return
        sizes = course.former_sizes() if point.evaluator.units else np.ones(1)
        # Units that have followed their variables to zero hide how large the multipliers are.
        is_doubtful = point.total_m > 0 and point.space.max_norm(sizes) > _COLLAPSED
        if course.stages.finds_units and not is_doubtful:
            is_doubtful = have_multipliers_exploded(point, course.first_jacobian_norm)
        is_unproven = is_doubtful and lacks_multipliers(point, sizes, course.stages.tol)
        if is_doubtful and (lower := lower_point(point, sizes)):
            if not self._may_restart():
                raise Stop(Status.STALLED, _NO_MINIMUM)
            return course.restart_at(lower)
        if is_unproven:
            raise Stop(Status.STALLED, _UNPROVEN)
        if course.stages.seeks_curvature:
            if is_doubtful:
                point.release()
            if lower := self._lower_along_curvature(targets):
                if not self._may_restart():
                    raise Stop(Status.STALLED, _SADDLE)
                return course.go_on_from(lower)
        course.finish(targets)
        raise Stop(Status.CONVERGED, _SUCCESS + _DEGENERATE * point.is_degenerate)

    def on_stall(self, stall: Stall, targets: Targets) -> None:
        course, point = self._course, self._course.point
        if self.is_solved(targets, has_stalled=True):
            return self.on_solution(targets)
        may_restart = self._may_restart()
        if may_restart and course.revise_units():
            return None
        allowance = math.sqrt(course.stages.tol) * np.maximum(np.abs(point.x), 1.0)
        if targets.is_feasible and is_within_reach(point, allowance):
            # Steps that are shifted, and too short to matter, never confirm a saddle as a solution.
            may_leave = may_restart and targets.are_met and course.stages.seeks_curvature
            if may_leave and (lower := self._lower_along_curvature(targets)):
                return course.go_on_from(lower)
            raise stall
        is_ruled_out = multipliers_rule_out(point)
        found = self._restored(0.0 if targets.is_feasible else targets.infeasibility)
        if found.is_least:
            self._end_infeasible(found.values, course.evaluator)
        price, left = (point.space.dot(point.multipliers, at.c) for at in (point, found.values))
        if found.is_too_large and is_ruled_out and left > price / 2:  # so curvature does not help
            raise infeasible(point)
        if not (may_restart and found.values.infeasibility < LOWER * point.infeasibility):
            raise stall
        return course.restart_at(found.values)

    def check_divergence(self, targets: Targets) -> None:
        course = self._course
        try:
            course.divergence.check(course.point, course.journal.history, targets)
        except Contradicted as found:
            self._end_infeasible(found.values, found.evaluator)

    def _lower_along_curvature(self, targets: Targets) -> Values | None:
        course, earlier = self._course, self._course.stages.earlier
        x0 = (
            None
            if earlier and earlier.success
            else over(course.stages.x0, course.evaluator.units.x)
        )
        return self._below_saddle(course.point, course.journal.history, x0, targets.infeasibility)

    def _restored(self, target: float) -> Restored:
        course, evaluator = self._course, self._course.evaluator
        course.point.release()
        found = restored(course.point.x, evaluator, target)
        if found.is_feasible or found.is_least or found.is_too_large:
            return found
        # x may have drifted so far that rounding hides a contradiction.
        other = restored(over(course.stages.x0, evaluator.units.x), evaluator, target)
        return other if LOWER * other.values.infeasibility < found.values.infeasibility else found

    def _may_restart(self) -> bool:
        self._restarts += 1
        return self._course.stages.is_guarded and self._restarts <= _MOST_RESTARTS

    def _end_infeasible(self, least: Values, evaluator: Evaluator) -> NoReturn:
        self._course.jump_to(least, evaluator)
        self._show()
        raise infeasible(self._course.point) from None
