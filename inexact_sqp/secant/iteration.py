"""One iteration of Powell's method: a subproblem, a search on the merit function, an update."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ..checks import Vector
from ..evaluation import Evaluator, Point
from ..line_search import Accepted
from ..linear import OperatorLike
from ..loop import Move, Stall, State
from ..monitor import Monitor
from ..newton import stalls
from ..newton.options import InexactNewton
from ..newton.solvers import Solvers
from ..result import Status, Stop
from ..stopping import Estimate, Targets
from .differences import TypicalSize, difference_hessian, measure_hessian
from .direction import Subproblem
from .equalities import KrylovSubproblem
from .inequalities import DenseSubproblem, check_size
from .matrix import SecantMatrix
from .model import SecantModel, active_residual
from .nearby import lend_hessian
from .search import Search
from .steering import Descent, Steering

if TYPE_CHECKING:
    from .options import VariableMetric

_MOST_SHIFTS = 3  # an indefinite B seldom recovers by itself
_INCONSISTENT = (
    "The linearized constraints are inconsistent. Check that the constraints can be met, or try "
    "another start or direction='auto'."
)
_POLE = "The objective keeps falling towards a bound that cannot be reached. Move that bound."
_NO_DECREASE = (
    f"{stalls.NO_DECREASE} Test the derivatives with check_derivatives; if they are right, tol "
    "may be below the noise in f and c, or the variables badly scaled."
)


class VariableMetricIteration:
    def __init__(
        self,
        options: "VariableMetric",
        evaluator: Evaluator,
        monitor: Monitor,
        matrix: SecantMatrix,
        is_dense: bool,
    ) -> None:
        self._options, self._is_dense = options, is_dense
        self._model, self._has_matrix = SecantModel(matrix), False
        self._solvers = Solvers(InexactNewton(), evaluator.problem, monitor)
        self._steering, self._search = Steering(options.safeguards), Search(options, monitor)
        self._radius = options.trust_radius or math.inf
        self._shifts = 0  # steps in a row whose B had to be shifted
        self._runaway = 1e4  # ‖∇L‖ / ‖∇f‖ at which λ = 0 is the better guess
        evaluator.hessian_model = self._hessian

    @property
    def method(self) -> str:
        solver = "DAQP" if self._is_dense else self._solvers.name
        return f"VariableMetric with {self._model.matrix}" + (f" and {solver}" if solver else "")

    def __call__(self, point: Point, targets: Targets) -> Move:
        self._model.at(point)  # learn from the last step, even if the watchdog now goes back
        if not self._has_matrix or (self._options.safeguards and self._shifts >= _MOST_SHIFTS):
            self._restart(point)
        elif self._options.safeguards and point.optimality > self._runaway * point.gradient_norm:
            point.clear_multipliers()  # a large λ inflates B, which inflates the next λ
            self._restart(point)
            self._steering = Steering(is_guarded=True)
            self._runaway *= 100  # or fresh starts could form a cycle
        return self._search.remedies.watch(partial(self._step_or_restart, point, targets))

    def save(self) -> State:
        return {
            "secant": self._model.save(),
            "merit": self._steering.save(),
            "search": self._search.save(),
            "radius": self._radius,
            "shifts": self._shifts,
            "runaway": self._runaway,
        }

    def restore(self, state: State) -> None:
        self._model.restore(state["secant"])
        self._steering.restore(state["merit"])
        self._search.restore(state["search"])
        self._radius, self._runaway = state["radius"], state["runaway"]
        self._shifts, self._has_matrix = state["shifts"], True

    def _hessian(self, point: Point) -> OperatorLike:
        if self._has_matrix:
            return lend_hessian(point, self._model.at(point), is_secant=True)
        # B₀ is a guess. The stopping test needs true curvature to know a start at the solution.
        return difference_hessian(point, TypicalSize()(point), may_form=False)

    def _restart(self, point: Point) -> None:
        """Start B anew. ∇f may be zero, so a hundredth of the true ‖∇²L‖ is its floor."""
        if self._has_matrix:
            measure_hessian(point, may_form=False)
        self._model.restart(point, point.hessian_norm / 100 if point.hessian_norm < math.inf else 0)
        self._has_matrix, self._shifts = True, 0
        point._drop("hessian", "hessian_norm")

    def _step_or_restart(self, point: Point, targets: Targets) -> Move:
        try:
            return self._step(point, targets)
        except Stall as stall:
            is_stale = self._options.safeguards and self._model.matrix.updates > 0
            if not is_stale or (targets.are_met and stall.estimate):
                raise
        self._restart(point)  # B may be to blame
        return self._step(point, targets)

    def _step(self, point: Point, targets: Targets) -> Move:
        is_last = targets.are_met and not _is_at_a_pole(point)
        subproblem, first_estimate, message = self._subproblem(point, is_last), None, _INCONSISTENT
        for find in self._ways():
            if (descent := find(point, subproblem)) is None:
                continue
            estimate, message = _estimate(point, descent, targets), _NO_DECREASE
            if accepted := self._search(point, subproblem, descent):
                # REQP nears the constraints linearly, and Newton's last step overshoots the test.
                is_early = point.infeasibility > max(targets.infeasibility / 1e3, point.c_noise)
                vouches = is_last and not (descent.name == "reqp" and is_early)
                return self._move(point, descent, accepted, estimate if vouches else None)
            first_estimate = first_estimate or estimate
            if descent.name == "reqp" or (targets.are_met and estimate):
                break
        if targets.are_met and _is_at_a_pole(point):
            raise Stop(Status.STALLED, _POLE)
        raise Stall(message, first_estimate)

    def _subproblem(self, point: Point, is_last: bool) -> Subproblem:
        """B overrates the curvature in directions that it has not seen, and so its step can be
        short far from the solution. What may be the last step therefore measures the curvature.
        """
        matrix = self._model.at(point)
        if is_last:
            measure_hessian(point, may_form=not self._is_dense)
        if self._is_dense:
            check_size(point.total_size)
            return DenseSubproblem(point, matrix.storage.toarray(), self._radius, is_last)
        limit = self._options.max_inner_iterations
        return KrylovSubproblem(point, self._solvers, limit, matrix.is_definite and not is_last)

    def _ways(self) -> list[Callable[[Point, Subproblem], Descent | None]]:
        steering = self._steering
        if self._options.direction == "auto":
            return [steering.automatic, steering.least_squares]
        chosen = {"l1": steering.l1, "xi": steering.relaxation, "reqp": steering.least_squares}
        return [chosen[self._options.direction]]

    def _move(
        self, point: Point, descent: Descent, accepted: Accepted, estimate: Estimate | None
    ) -> Move:
        direction = descent.direction
        self._shifts = self._shifts + 1 if direction.shift else 0
        self._steering.note(accepted.length)
        if self._radius < math.inf:
            taken = accepted.length * point.space.max_norm(direction.d)
            if accepted.length == 1:
                self._radius = max(self._radius, 2 * taken)
            else:
                self._radius = max(taken, self._radius / 4)
        details = {
            "test": descent.name,
            "shift": direction.shift,
            "penalty": descent.penalty,
            "step_length": accepted.length,
            "corrected": accepted.corrected,
            "update": self._model.outcome,
        }
        multipliers = self._multipliers(point, descent)
        move = Move(accepted.values, multipliers, estimate, details, direction.bound_multipliers)
        self._model.leave(point, move)
        return move

    def _multipliers(self, point: Point, descent: Descent) -> Vector:
        """Where B holds C AᵀA, Tapia's (2.2) has ∇f + C Aᵀc for ∇f, which changes λ₊ alone."""
        matrix, multipliers = self._model.matrix, descent.direction.multipliers
        if matrix.kind == "augmented-scale" or not matrix.augmentation or descent.name != "qp":
            return multipliers
        shifted = multipliers - matrix.augmentation * active_residual(point, multipliers)
        if rows := point.evaluator.constraint_bounds:
            shifted[(shifted * multipliers < 0) & (rows.lower < rows.upper)] = 0
        return shifted


def _estimate(point: Point, descent: Descent, targets: Targets) -> Estimate | None:
    """The step as a measure of the way left, unless something held it back."""
    direction = descent.direction
    left = point.space.norm(direction.violation)
    if direction.is_held_back or left > max(targets.infeasibility, point.infeasibility / 10):
        return None
    length = point.space.norm(direction.d)
    if direction.shift * point.evaluator.metric_norm * length * length > abs(direction.curvature):
        return None  # it runs along negative curvature
    return Estimate(direction.d, direction.curvature)


def _is_at_a_pole(point: Point) -> bool:
    """Whether the way to the active bounds, however short, would still change f much."""
    noise = 1e-12 * point.gradient_norm * point.x_norm
    return point.complementarity > max(1e-4 * abs(point.f), noise)
