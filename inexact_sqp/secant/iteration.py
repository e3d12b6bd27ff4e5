"""One iteration of Powell's method: a subproblem, a search on the merit function, an update."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from ..checks import Vector
from ..evaluation import Evaluator, Point, Values
from ..line_search import Accepted
from ..loop import Move, Stall, State
from ..maratos import Corrections, Remedies
from ..monitor import Monitor
from ..newton import stalls
from ..newton.options import InexactNewton
from ..newton.safeguards import multipliers_have_run_away
from ..newton.solvers import Solvers
from ..stopping import Estimate, Targets
from .direction import Subproblem
from .equalities import KrylovSubproblem
from .hessian import SecantMatrix
from .inequalities import DenseSubproblem
from .model import SecantModel, active_residual
from .nearby import lend_hessian
from .steering import Descent, Steering

if TYPE_CHECKING:
    from .options import VariableMetric


class VariableMetricIteration:
    def __init__(
        self,
        options: "VariableMetric",
        evaluator: Evaluator,
        monitor: Monitor,
        matrix: SecantMatrix,
        is_dense: bool,
    ) -> None:
        self._options, self._monitor, self._is_dense = options, monitor, is_dense
        self._model = SecantModel(matrix)
        evaluator.hessian_model = lambda point: lend_hessian(point, self._model.at(point))
        self._solvers = Solvers(InexactNewton(), evaluator.problem, monitor)
        self._steering = Steering(weights_may_fall=options.safeguards)
        self._remedies = Remedies(options.second_order_correction, options.watchdog)
        self._patience = stalls.Patience()
        self._radius = options.trust_radius or math.inf

    @property
    def method(self) -> str:
        solver = "DAQP" if self._is_dense else self._solvers.name
        return f"VariableMetric with {self._model.matrix}" + (f" and {solver}" if solver else "")

    def __call__(self, point: Point, targets: Targets) -> Move:
        if retreat := self._remedies.retreat():
            return retreat
        if self._options.safeguards and 1 and multipliers_have_run_away(point):
            point.clear_multipliers()  # a large λ inflates B, which inflates the next λ
            self._model.restart(point)
            self._steering = Steering(weights_may_fall=True)
            self._steering.is_wary = True
        try:
            return self._step(point, targets)
        except Stall as stall:
            if retreat := self._remedies.retreat(at_once=True):
                return retreat
            if not self._model.matrix.updates or (targets.are_met and stall.estimate):
                raise
        self._model.restart(point)  # B may be to blame
        point._drop("hessian", "hessian_norm")
        return self._step(point, targets)

    def save(self) -> State:
        return {
            "secant": self._model.save(),
            "merit": self._steering.save(),
            "watchdog": self._remedies.save(),
            "radius": self._radius,
        }

    def restore(self, state: State) -> None:
        self._model.restore(state["secant"])
        self._steering.restore(state["merit"])
        self._remedies.restore(state["watchdog"])
        self._radius = state["radius"]

    def _step(self, point: Point, targets: Targets) -> Move:
        matrix = self._model.at(point)
        subproblem: Subproblem
        if self._is_dense:
            subproblem = DenseSubproblem(point, matrix.storage.toarray(), self._radius)
        else:
            limit = self._options.max_inner_iterations
            subproblem = KrylovSubproblem(point, self._solvers, limit, matrix.is_definite)
        estimate, event = None, "The linearized constraints are inconsistent."
        for find in self._ways():
            if (descent := find(point, subproblem)) is None:
                continue
            estimate, event = _estimate(point, descent, targets) or estimate, stalls.NO_DECREASE
            if accepted := self._search(point, subproblem, descent):
                return self._move(point, descent, accepted, _estimate(point, descent, targets))
            if targets.are_met and estimate:
                break
        raise Stall(f"{event} Check the derivatives, and try another start or direction.", estimate)

    def _ways(self) -> Iterator[Callable[[Point, Subproblem], Descent | None]]:
        steering, choice = self._steering, self._options.direction
        if choice == "auto":
            yield steering.automatic
        if choice == "relaxation":
            yield steering.relaxation
        if choice == "l1":
            yield steering.l1
        if choice in ("auto", "reqp"):
            yield steering.least_squares

    def _search(self, point: Point, subproblem: Subproblem, descent: Descent) -> Accepted | None:
        direction, merit, space = descent.direction, descent.merit, point.space
        length, size = space.norm(direction.d), max(point.x_norm, 1.0)
        noise = stalls.objective_noise(point, abs(direction.curvature) / (length**2 or 1.0))
        price = 2 * point.infeasibility + point.c_noise if merit.norm == "square" else 1.0
        noise += price * _largest_weight(descent) * point.c_noise
        if not descent.reduction >= -noise:
            return None

        def restoring(trial: Values) -> Vector | None:
            correction = subproblem.restoring(direction, trial)
            return None if correction is None or space.norm(correction) > length else correction

        limit = 10 * size if self._options.safeguards else math.inf
        accepted = self._remedies.search(
            merit,
            point,
            direction.d,
            lambda: direction.multipliers,
            Corrections(restoring, partial(subproblem.tangential, direction)),
            required_decrease=self._options.sufficient_decrease * descent.reduction,  # (2.15)
            slope=direction.curvature / 2 + descent.reduction,
            longest=limit / length if length > limit else 1.0,
            shortest=1e-10 * size / max(length, size),
            noise=noise,
            box=point.evaluator.bounds,
            poll=self._monitor.poll,
        )
        if accepted:
            is_sound = merit(point) - merit(accepted.values) > noise
            weight = point.hessian_norm / (point.jacobian_norm or 1.0)
            if self._patience.is_lost(point.residual(weight), is_sound):
                return None
        return accepted

    def _move(
        self, point: Point, descent: Descent, accepted: Accepted, estimate: Estimate | None
    ) -> Move:
        direction, matrix = descent.direction, self._model.matrix
        multipliers, bound_multipliers = direction.multipliers, direction.bound_multipliers
        if accepted.length < 0.01 and point.m:
            self._steering.is_wary = True
        if self._radius < math.inf:
            taken = accepted.length * point.space.max_norm(direction.d)
            grown = max(self._radius, 2 * taken)
            self._radius = grown if accepted.length == 1 else max(taken, self._radius / 4)
        details = {
            "test": descent.name,
            "shift": direction.shift,
            "penalty": _largest_weight(descent),
            "step_length": accepted.length,
            "corrected": accepted.corrected,
            "update": self._model.outcome,
        }
        if matrix.kind in ("augmented-lagrangian", "structured") and matrix.augmentation and 1:
            # Tapia's (2.2) has ∇f + C Aᵀc for ∇f, which changes the multipliers alone.
            pull = matrix.augmentation * active_residual(point.raw_c, point, multipliers)
            shifted = multipliers - pull
            if rows := point.evaluator.constraint_bounds:
                shifted[(shifted * multipliers < 0) & (rows.lower < rows.upper)] = 0
            multipliers = shifted
        move = Move(accepted.values, multipliers, estimate, details, bound_multipliers)
        self._model.leave(point, move)
        return move


def _largest_weight(descent: Descent) -> float:
    merit = descent.merit
    return merit.penalty * (1.0 if merit.weights is None else merit.space.max_norm(merit.weights))


def _estimate(point: Point, descent: Descent, targets: Targets) -> Estimate | None:
    """The step as a measure of the way left, unless something held it back."""
    direction = descent.direction
    left = point.space.norm(direction.violation)
    if direction.is_held_back or left > max(targets.infeasibility, point.infeasibility / 10):
        return None
    return Estimate(direction.d, direction.curvature)
