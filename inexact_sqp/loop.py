"""The loop around every driver: stopping, limits, callbacks, progress and the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .checks import Vector, as_finite_vector
from .evaluation import Evaluator, Point, Values
from .monitor import Monitor
from .norms import gain
from .progress import Table
from .result import Iterate, Record, Result, Status, Stop
from .stopping import Estimate, StoppingTest, Targets

Callback: TypeAlias = Callable[[Iterate], bool | None]
State: TypeAlias = dict[str, Any]  # numbers, strings, None, arrays, and States

_DIVERGED = 1e20  # growth of ‖x‖ that counts as infinite
_SUCCESS = "The first-order optimality conditions hold to the tolerance."
_FLAT = 1e-4  # relative slope of ‖c‖ at which a stall is put down to infeasibility


@dataclass(frozen=True)
class Move:
    """The next iterate, and what the history should say of the step (fields of `Record`)."""

    values: Values
    multipliers: Vector
    estimate: Estimate | None  # the full step, unless it was held back
    details: dict[str, Any]
    bound_multipliers: Vector | None = None


class Stall(Stop):
    """A driver cannot go on, perhaps because its step, `estimate`, is too small to matter."""

    def __init__(self, message: str, estimate: Estimate | None) -> None:
        super().__init__(Status.STALLED, message)
        self.estimate = estimate


class Iteration(Protocol):
    """The part of a driver that is its paper's algorithm."""

    @property
    def method(self) -> str: ...

    def __call__(self, point: Point, targets: Targets) -> Move:
        """Take one step, or raise `Stop`."""

    def save(self) -> State:
        """What the next step needs besides the point, for a checkpoint."""

    def restore(self, state: State) -> None: ...


@dataclass(frozen=True)
class _Kept:
    x: Vector
    multipliers: Vector
    bound_multipliers: Vector | None
    record: Record


class Loop:
    """One solve, from a checked start to its result."""

    def __init__(
        self,
        evaluator: Evaluator,
        monitor: Monitor,
        table: Table | None,
        x0: Vector,
        multipliers: ArrayLike | None,
        bound_multipliers: Vector | None,
    ) -> None:
        self._evaluator, self._monitor, self._table = evaluator, monitor, table
        self._history: list[Record] = []
        self._best: _Kept | None = None
        self.point = _starting_point(evaluator, x0, multipliers, bound_multipliers)
        self._horizon = _DIVERGED * max(self.point.x_norm, 1.0)
        self._record({})

    def run(
        self,
        iteration: Iteration,
        test: StoppingTest,
        max_iterations: int,
        callback: Callback | None,
    ) -> Result:
        try:
            is_stop_asked, is_settled = False, test.is_settled(self.point, None)
            while True:
                targets = test(self.point)
                if targets.are_met and is_settled:
                    raise Stop(Status.CONVERGED, _SUCCESS)
                self._check_limits(targets, max_iterations, is_stop_asked)
                is_settled = self._advance(iteration, test, targets)
                is_stop_asked = callback is not None and self._report(callback)
        except Stop as stop:
            status, message = stop.status, stop.message
        except KeyboardInterrupt:
            status, message = Status.INTERRUPTED, "Interrupted from the keyboard."
        assert self._best
        kept = self._best
        if status in (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED):
            kept = self._last
        return Result(
            x=kept.x,
            fun=kept.record.fun,
            multipliers=kept.multipliers,
            bound_multipliers=(
                np.zeros(kept.x.size) if kept.bound_multipliers is None else kept.bound_multipliers
            ),
            status=status,
            message=message,
            infeasibility=kept.record.infeasibility,
            optimality=kept.record.optimality,
            complementarity=kept.record.complementarity,
            nit=len(self._history) - 1,
            inner_iterations=self._monitor.inner_iterations,
            method=iteration.method,
            time=self._monitor.time,
            counts=self._evaluator.counts,
            history=tuple(self._history),
        )

    def _check_limits(self, targets: Targets, max_iterations: int, is_stop_asked: bool) -> None:
        if self.point.x_norm > self._horizon:
            if targets.is_feasible and self.point.f < self._history[0].fun:
                raise Stop(
                    Status.UNBOUNDED,
                    "The objective keeps falling along feasible points that go to infinity. "
                    "Check its sign, or add a regularization or a constraint.",
                )
            raise Stop(Status.STALLED, "The iterates diverge. Try a start nearer to feasibility.")
        if is_stop_asked:
            raise Stop(Status.INTERRUPTED, "The callback asked to stop.")
        if len(self._history) > max_iterations:
            raise Stop(
                Status.ITERATION_LIMIT,
                f"max_iterations={max_iterations} was reached. Raise it, or go on from this "
                "result's x and multipliers.",
            )
        self._monitor.poll()

    def _advance(self, iteration: Iteration, test: StoppingTest, targets: Targets) -> bool:
        """Move to the next point, and say whether the step shows x to be settled."""
        inner_before = self._monitor.inner_iterations
        try:
            move = iteration(self.point, targets)
        except Stall as stall:
            is_settled = targets.is_at_rounding_level or test.is_settled(self.point, stall.estimate)
            if targets.are_met and is_settled:
                raise Stop(Status.CONVERGED, _SUCCESS) from None
            if not targets.is_feasible and self._is_c_least():
                raise Stop(
                    Status.INFEASIBLE,
                    "The constraint violation is stationary here, and not zero. Check that the "
                    "constraints can be met, or try another start.",
                ) from None
            raise
        self.point.release()
        self.point = Point(self._evaluator, move.values, move.multipliers, move.bound_multipliers)
        if not math.isfinite(self.point.optimality):
            raise Stop(
                Status.STALLED,
                "The gradient or the Jacobian is not finite at a point where the objective and "
                "the constraints are. Make the objective NaN where it has no derivative.",
            )
        inner = self._monitor.inner_iterations - inner_before
        self._record({"inner_iterations": inner, **move.details})
        return test.is_settled(self.point, move.estimate)

    def _is_c_least(self) -> bool:
        """Whether ‖c‖ has fallen to where it is flat. A flat start may well be a maximum."""
        point = self.point
        if point.infeasibility >= 0.999 * max(record.infeasibility for record in self._history):
            return False
        slope = gain(point.jacobian.rmatvec, point.c, point.space)
        return slope * max(point.x_norm, 1.0) <= _FLAT * point.infeasibility

    def _record(self, details: dict[str, Any]) -> None:
        point = self.point
        record = Record(
            nit=len(self._history),
            fun=point.f,
            infeasibility=point.infeasibility,
            optimality=point.optimality,
            time=self._monitor.time,
            complementarity=point.complementarity,
            **details,
        )
        self._last = _Kept(point.x, point.multipliers, point.bound_multipliers, record)
        if self._best is None or not _dominates(self._best.record, record):
            self._best = self._last
        self._history.append(record)
        if self._table:
            self._table.row(record)

    def _report(self, callback: Callback) -> bool:
        """Call the callback, and say whether it asks to stop."""
        x, multipliers = self.point.x.copy(), self.point.multipliers.copy()
        try:
            answer = callback(Iterate(x=x, multipliers=multipliers, **vars(self._history[-1])))
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)


def _dominates(old: Record, new: Record) -> bool:
    return old.fun < new.fun and old.infeasibility <= new.infeasibility


def _starting_point(
    evaluator: Evaluator,
    x0: Vector,
    multipliers: ArrayLike | None,
    bound_multipliers: Vector | None,
) -> Point:
    values = evaluator.values(x0.copy())
    if not math.isfinite(values.f):
        raise ValueError(f"objective(x0): expected a finite value, got {values.f}")
    m = as_finite_vector(values.c, None, "constraints(x0)").size
    first = np.zeros(m) if multipliers is None else as_finite_vector(multipliers, m, "multipliers")
    point = Point(evaluator, values, first.copy(), bound_multipliers)
    if not math.isfinite(point.gradient_norm):
        raise ValueError("gradient(x0): expected finite values, got NaN or inf")
    as_finite_vector(point.lagrangian_gradient, None, "jacobian(x0).rmatvec")
    return point
