"""One interior-point iteration: choose μ, take a step of Algorithm INS, update the duals."""

import math
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ...checks import Vector
from ...evaluation import Evaluator, Point
from ...loop import Move, Stall, State
from ...monitor import Monitor
from ...stopping import Estimate, Targets
from ..iteration import NewtonIteration
from .duals import DualStep
from .parameter import Schedule, final_gap
from .scaled import Scaling
from .slacks import Slacks
from .start import curvature_at, start_at
from .subproblem import BarrierEvaluator, BarrierPoint, BarrierValues, Subproblem

if TYPE_CHECKING:
    from ..options import InexactNewton

_KEPT = 0.01  # the share of its room that an entry keeps in a step: 1 − τ
_LOOSE = 0.2  # of the subproblem's residual, as a target while the gap is still to fall


class BarrierIteration:
    def __init__(self, options: "InexactNewton", evaluator: Evaluator, monitor: Monitor) -> None:
        self._options, self._evaluator, self._monitor = options, evaluator, monitor
        self._schedule = Schedule()
        self._s = self._duals = np.empty(0)

    @property
    def method(self) -> str:
        return f"{self._newton.method} and a barrier"

    def __call__(self, point: Point, targets: Targets) -> Move:
        if self._schedule.aim == math.inf and (move := self._begin(point)):
            return move
        slacks, walls, space = self._slacks, self._slacks.joint_walls, point.space
        v = np.concatenate([point.x, self._s]) if slacks.count else point.x
        room = walls.room(v)
        gap = space.dot(room, self._duals)
        goal = final_gap(point, targets, self._options.tol, gap)
        cost = space.dot(np.abs(point.multipliers), np.abs(slacks.residual(point, self._s)))
        aim = self._schedule.choose(gap, cost, goal)
        barrier = aim / walls.count if walls.count else 0.0

        kept = min(_KEPT, aim / (gap or aim) / 2)
        units, diagonal = slacks.units(point, self._s), walls.summed(self._duals / room)
        subproblem = Subproblem(
            point,
            slacks,
            v,
            room,
            weights=np.maximum(barrier, self._duals * walls.least_room),
            least_room=np.minimum(room, np.maximum(kept * room, walls.least_room)),
            scaling=Scaling(point, slacks, units, diagonal, curvature_at(point, aim)),
        )
        move = self._step(subproblem, targets, is_last=gap <= 3 * goal)
        values, length = move.values, move.details.get("step_length", 0.0)
        assert isinstance(values, BarrierValues)

        duals = DualStep(subproblem, self._duals, values.x, length, units, kept)
        is_shifted, change = bool(move.details.get("shift")), values.original.f - point.f
        self._schedule.note(length, is_shifted, duals.held_share, change, duals.negative_gap)
        self._s, on_slacks = values.s, -move.multipliers[slacks.rows]
        if slacks.count:  # an inequality's multiplier is its slack's, and so has the right sign
            gradient = np.concatenate([np.zeros(point.n), on_slacks])
            fitted = duals.fitted(np.concatenate([values.original.x, self._s]), gradient)
            move.multipliers[slacks.rows] = walls.signed_sum(fitted)[point.n :]
        return replace(
            move,
            values=values.original,
            estimate=_unscaled(move.estimate, subproblem),
            details=move.details | {"barrier": barrier},
            fit_bound_multipliers=partial(self._fit_duals, duals, on_slacks),
        )

    def save(self) -> State:
        return {
            "schedule": asdict(self._schedule),
            "slacks": self._s,
            "duals": self._duals,
            "newton": self._newton.save(),
        }

    def restore(self, state: State) -> None:
        self._schedule = Schedule(**state["schedule"])
        self._s, self._duals = state["slacks"], state["duals"]
        self._newton.restore(state["newton"])

    # These three wait for the first evaluation, which tells the number of constraints.
    @cached_property
    def _slacks(self) -> Slacks:
        return Slacks(self._evaluator)

    @cached_property
    def _scaled(self) -> BarrierEvaluator:
        return BarrierEvaluator(self._evaluator, self._slacks.joint_walls.size)

    @cached_property
    def _newton(self) -> NewtonIteration:
        return NewtonIteration(self._options, self._scaled, self._monitor)

    def _begin(self, point: Point) -> Move | None:
        """Set the first slacks and duals. A warm start may have to move away from its walls."""
        start = start_at(point, self._slacks)
        self._s, self._duals, self._schedule.aim = start.s, start.duals, start.gap
        if start.x is None or not (values := self._evaluator.values(start.x)).is_finite:
            return None
        return Move(values, point.multipliers, None, {"test": "push"}, point.bound_multipliers)

    def _step(self, subproblem: Subproblem, targets: Targets, is_last: bool) -> Move:
        newton, scaled = self._newton, self._scaled
        scaled.subproblem, scaled.is_c_relaxed = subproblem, lambda: newton._regularized.is_active
        try:
            point = BarrierPoint(scaled)
            is_feasible = targets.is_feasible and point.infeasibility <= targets.infeasibility
            targets = replace(targets, is_feasible=is_feasible)
            if not is_last:
                loose = max(targets.optimality, _LOOSE * point.optimality)
                targets = replace(targets, optimality=loose, infeasibility=math.inf)
            return newton(point, targets)
        except Stall as stall:
            stall.estimate = _unscaled(stall.estimate, subproblem)
            raise
        finally:
            del scaled.subproblem, scaled.is_c_relaxed

    def _fit_duals(self, duals: DualStep, on_slacks: Vector, point: Point) -> Vector:
        walls, v, gradient = self._slacks.joint_walls, point.x, point.lagrangian_gradient
        if self._slacks.count:
            v, gradient = np.concatenate([v, self._s]), np.concatenate([gradient, on_slacks])
        self._duals = duals.fitted(v, gradient)
        z = walls.signed_sum(self._duals)
        z[walls.fixed] = -gradient[walls.fixed]
        return z[: point.n]


def _unscaled(estimate: Estimate | None, subproblem: Subproblem) -> Estimate | None:
    if estimate is None:
        return None
    direction = subproblem.scaling.factors * estimate.direction
    return Estimate(direction[: subproblem.point.n], estimate.energy)
