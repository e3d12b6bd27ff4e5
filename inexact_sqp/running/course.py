"""Where a solve stands, and the three ways on: a step, other units, or a new start."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..algebra import Vector
from ..evaluation import Evaluator, Point, Units, Values, over, steep_side_rows, times
from ..globalization import Estimate, Move, Stall
from ..result import Status, Stop
from .checkpoint import Checkpoint
from .divergence import Divergence
from .journal import Journal, given_residuals
from .monitor import Monitor
from .stages import Stages
from .stopping import GAP, StoppingTest, Targets

_MOST_RETREATS = 20  # halvings of a step that ends where a derivative is not finite [cap]
_MOST_LEFT = 1e-7  # the share of c's first size that success may leave in later units [tuned]
_STEEP = 1e3  # and the growth of a row's unit from which that holds [tuned]
_SLOW = 25  # the iterations from which equations alone point to a singular root [tuned]
_SLIGHT = 0.01  # the share of its target that ‖c‖ may rise to as a solution is tidied [tuned]
_MOST_REVISIONS = 6  # of the units, without a step between them [cap]


class Course:
    # These wait for `begin` or `resume`.
    point: Point
    test: StoppingTest
    divergence: Divergence
    first_jacobian_norm: float  # 0 under a preconditioner

    def __init__(self, stages: Stages, given: Evaluator, units: Units, monitor: Monitor) -> None:
        self.stages, self._monitor = stages, monitor
        self.evaluator, self.iteration = stages.in_units(given, units)
        self.journal = Journal(monitor, self.evaluator, stages.x0)
        self.estimate: Estimate | None = None  # from the step to this point
        self.owes_step = False  # after a resume, which has no estimate
        self.revisions = 0  # since the last step

    def begin(self) -> None:
        stages, show = self.stages, self.journal.begin
        stages.note_start = self.journal.note_start
        self.point, self.iteration = stages.first(self.evaluator, self.iteration, show)
        self.evaluator = self.point.evaluator
        self._set_out_from(self.point)

    def resume(self, checkpoint: Checkpoint) -> None:
        evaluator, first_x = self.evaluator, self.stages.first_x
        self._set_out_from(start := self.stages.start(evaluator))
        start.release()
        parts = self.journal, self._monitor, evaluator, self.iteration
        self.point = checkpoint.resume(*parts, lambda x: first_x(evaluator, x, True))
        self.owes_step = True

    def targets(self) -> Targets:
        """Rows get larger units as they steepen. Near a pole that would excuse any violation."""
        point, targets = self.point, self.test(self.point)
        units, (first, usual) = point.evaluator.units, self._first_stage
        if not targets.is_feasible or units is first or not usual:
            return targets
        growth = max(point.space.max_norm(over(times(point.x, units.x), first.x)), 1.0)
        factors = over(times(np.ones(point.m), units.rows), first.rows)
        is_steep = factors > _STEEP * usual * growth  # beyond what the growth of x explains
        violation = point.space.norm(point.c * factors * is_steep)
        allowed = usual * max(self.stages.tol, _MOST_LEFT)
        if violation <= allowed:
            return targets
        needed = point.infeasibility * allowed / violation
        return replace(targets, is_feasible=False, infeasibility=needed)

    def former_sizes(self) -> Vector:
        """Each variable's first unit, or 1 if its unit has grown since."""
        first, unit = self._first_stage[0].x, self.evaluator.units.x
        return np.maximum(over(times(np.ones(self.point.n), first), unit), 1.0)

    def step(self, targets: Targets) -> Stall | None:
        """Take the driver's step, or return the reason for none."""
        inner_before, old = self._monitor.inner_iterations, self.point
        self.estimate, self.owes_step = None, False
        self._monitor.begin_step()
        if old.evaluator.automatic:
            old.evaluator.automatic.prepare(old)
        try:
            move = self.iteration(old, targets)
        except Stall as stall:
            self.estimate = stall.estimate
            return stall.with_traceback(None)  # which holds the step's vectors
        old.release()
        self.point, self.estimate = self._arrive(move.values, move), move.estimate
        if not math.isfinite(self.point.optimality):
            self.point, self.estimate = self._retreat(old, move), None
        self.point.is_degenerate |= self._is_near_singular_root()
        inner, self.revisions = self._monitor.inner_iterations - inner_before, 0
        self.journal.add(self.point, {"inner_iterations": inner, **move.details})
        return None

    def revise_units(self, is_last: bool = False) -> bool:
        """Begin a new stage at this point, if it calls for other units."""
        if not self.stages.finds_units or self.revisions >= _MOST_REVISIONS:
            return False
        return self._change_units(self.stages.revised(self.point, self.estimate, is_last))

    def balance_side_rows(self) -> bool:
        """The same for the rows beside a PDE alone, which costs nothing while they hold."""
        structure, problem = self.evaluator.structure, self.evaluator.problem
        if not structure.has_side_constraints or problem.constraint_scale is not None:
            return False
        # Once the state is kept solved, these rows are all of c.
        is_solved = any(record.test == "state" for record in self.journal.history)
        is_due = self.stages.is_guarded and not (self.revisions or is_solved)
        return is_due and self._change_units(steep_side_rows(self.point))

    def _change_units(self, factors: Units) -> bool:
        old, stages = self.point, self.stages
        if not factors:
            return False
        self.revisions += 1
        old.release()
        units = self.evaluator.units.times(factors)
        self.evaluator, self.iteration = stages.in_units(self.evaluator, units)
        self._measure(start := stages.start_again(self.evaluator))
        start.release()
        self.point = _converted(old, self.evaluator, factors)
        if estimate := self.estimate:
            self.estimate = Estimate(over(estimate.direction, factors.x), estimate.energy)
        self.divergence.rescale(factors)
        return True

    def restart_at(self, values: Values) -> None:
        """Begin the algorithm anew, as if this were x0."""
        values = self._begin_anew(values, is_warm=False)
        self.jump_to(values, self.evaluator)

    def go_on_from(self, values: Values) -> None:
        """Like `restart_at`, but warm: a large μ would draw x back to where it came from."""
        old, values = self.point, self._begin_anew(values, is_warm=True)
        self.point = Point(self.evaluator, values, old.multipliers, old.bound_multipliers)
        self.estimate = None
        self.journal.add(self.point, {"test": "curve"})

    def finish(self, targets: Targets) -> None:
        """Replace a solution by a tidier one, if the driver has one that is as good."""
        old, inner = self.point, self._monitor.inner_iterations
        allowed = 2 * GAP * targets.complementarity
        violation = max(old.infeasibility, _SLIGHT * targets.infeasibility, old.c_noise)
        with suppress(Stop):  # a limit that is reached now takes nothing from the solution
            tidying = replace(targets, infeasibility=violation, is_optional=True)
            for point in self.iteration.finished(old, tidying):
                old.release()
                is_as_good = abs(point.f - old.f) <= allowed and point.infeasibility <= violation
                if is_as_good and self.test(point).are_met:
                    self.point = point
                    return self.journal.amend(point, self._monitor.inner_iterations - inner)
        return None

    def jump_to(self, values: Values, evaluator: Evaluator) -> None:
        self.point, self.estimate = Point(evaluator, values, np.zeros(values.c.size)), None
        self.journal.add(self.point, {"test": "restore"})

    def _begin_anew(self, values: Values, is_warm: bool) -> Values:
        """Returns the values to start from, moved inside the bounds."""
        self.point.release()
        self.evaluator, self.iteration = self.stages.in_units(self.evaluator, self.evaluator.units)
        inside = self.evaluator.values(self.stages.first_x(self.evaluator, values.x, is_warm))
        return inside if inside.is_finite else values

    def _is_near_singular_root(self) -> bool:
        """Equations alone have no multipliers to show one, but Newton's method is slow there."""
        point, history = self.point, self.journal.history
        if len(history) <= _SLOW or point.f != history[0].fun or point.gradient_norm:
            return False
        return given_residuals(point)[0] <= self.stages.tol * history[0].infeasibility

    def _set_out_from(self, start: Point) -> None:
        self._measure(start)
        self._first_stage = start.evaluator.units, self.test.usual_violation
        self.divergence = Divergence(start)
        self.stages.remember(start)

    def _measure(self, start: Point) -> None:
        """The stopping test takes its scales from the start."""
        self.test = self.stages.new_test(start)
        self.test(start)
        is_needed = self.stages.finds_units and not start.has_preconditioner
        self.first_jacobian_norm = start.jacobian_norm if is_needed else 0.0

    def _arrive(self, values: Values, move: Move) -> Point:
        if isinstance(values, Point):  # the driver has the derivatives already
            return values
        point = Point(self.evaluator, values, move.multipliers, move.bound_multipliers)
        point.is_degenerate, fit = move.is_degenerate, move.fit_bound_multipliers
        if move.fit_multipliers:
            move.fit_multipliers(point, fit(point) if fit else None)
        if fit:
            point.add_bound_multipliers(fit(point))
        return point

    def _retreat(self, old: Point, move: Move) -> Point:
        """Back towards the last point, from one with finite values but no derivative."""
        x = move.values.x
        for _ in range(_MOST_RETREATS):
            x = (x + old.x) / 2
            values = self.evaluator.values(x)
            if values.is_finite and math.isfinite((point := self._arrive(values, move)).optimality):
                return point
        raise Stop(
            Status.STALLED,
            "The gradient or the Jacobian is not finite at a point where the objective and "
            "the constraints are. Make the objective NaN where it has no derivative.",
        )


def _converted(point: Point, evaluator: Evaluator, factors: Units) -> Point:
    """The same point, for an evaluator whose units are larger by the factors."""
    c, raw_c = (over(v, factors.rows) for v in (point.c, point.raw_c))
    values = Values(over(point.x, factors.x), point.f, c, point.space.norm(c), raw_c)
    z = None if point.bound_multipliers is None else times(point.bound_multipliers, factors.x)
    converted = Point(evaluator, values, times(point.multipliers, factors.rows), z)
    converted.is_degenerate = point.is_degenerate
    return converted
