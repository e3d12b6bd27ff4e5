"""Algorithm INS-step: Krylov iterations until a SMART test holds, modifying W on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Generic, TypeVar

import numpy as np

from ..algebra import Operator, Vector
from ..evaluation import Point
from ..globalization import Accepted, Estimate, Move, Stall
from ..krylov import Ending, KrylovSolver
from ..primal_dual import PrimalDualSystem, Solvers, Trial, hidden_negative_curvature
from ..running import Targets
from .scales import Scales
from .smart import TerminationTests

_MOST_MODIFICATIONS = 40  # of W in one step [cap]
_MOST_CONFIRMATIONS = 3  # real products that may refute the solver's own residual [cap]
_INTERVAL, _PLAIN_INTERVAL = 10, 100  # iterations between looks at W; unpreconditioned [tuned]
_LONG = 30  # the iterations after which a solve above `LOOSEST` is stuck [tuned]
_BRIEF = 6  # the iterations with exact factors of a step that may be given up [tuned]
LOOSEST = 0.5  # the relative residual above which a step says nothing of the solution [tuned]

Tests = TypeVar("Tests", bound=TerminationTests)


@dataclass(frozen=True)
class Step(Generic[Tests]):
    solution: Vector  # [d; δ/ω]
    trial: Trial
    system: PrimalDualSystem
    tests: Tests
    test: str | None  # the test that accepted the step
    ending: Ending | None  # or why the Krylov solver gave up; with neither, it met its limit
    hidden_curvature: float  # the size of negative curvature seen beside the step
    estimate: Estimate | None = None  # for the stopping test

    @property
    def direction(self) -> Vector:
        return self.solution[: self.system.point.n]

    @property
    def dual(self) -> Vector:
        """δ/ω."""
        return self.solution[self.system.point.n :]

    def is_within(self, share: float) -> bool:
        return self.tests.residual(self.trial) <= share * (self.tests.first_residual or 1.0)

    def move(self, accepted: Accepted, multipliers: Vector, **details: float) -> Move:
        record = accepted.details(test=self.test or "none", shift=self.system.shift, **details)
        return Move(accepted.values, multipliers, self.estimate, record)

    def stall(self, event: str) -> Stall:
        advice = self.system.point.evaluator.structure.advice
        if self.test or self.ending is Ending.SOLVED:
            remedy = f"{advice.on_no_decrease}."
        elif self.ending is Ending.BREAKDOWN:
            remedy = f"The Krylov solver ended in {self.ending.value}. {advice.test_derivatives}."
        else:
            krylov = advice.on_krylov(self.system.preconditioner is not None)
            remedy = f"{krylov}. {advice.test_derivatives} first."
        return Stall(f"{event} {remedy}", self.estimate)


class Inertia:
    """Remembers the shift that last mended it."""

    last_shift, was_wrong = 0.0, False

    def note(self, system: PrimalDualSystem) -> bool:
        """Whether it is known to be right."""
        if self.was_wrong:
            self.last_shift, self.was_wrong = system.shift, False
        return bool(system.is_convex)


@dataclass(frozen=True)
class StepComputation:
    solvers: Solvers
    metric: Operator | None
    limit: int | None  # on the iterations with one matrix; None is n + m
    convex_shift: float | None
    note_trouble: Callable[[Point], None] = lambda point: None  # a shift, or a stuck solve
    inertia: Inertia = field(default_factory=Inertia)

    def __call__(
        self,
        point: Point,
        targets: Targets,
        scales: Scales,
        tests: Tests,
        forcing: float,
        shift: float,
        gamma: float = 0.0,
    ) -> Step[Tests]:
        """A step that passes the tests as `forcing` tightens them, from the first `shift` on."""
        solution, was_singular, is_adapted = point.space.zeros(point.n + point.m), False, False
        shift = 0.0 if targets.are_met else shift  # it would hide how far the solution is
        convex_shift = math.inf if self.convex_shift is None else self.convex_shift
        for modifications in range(_MOST_MODIFICATIONS):
            shift = min(shift, convex_shift)
            tests = replace(tests, is_convex=shift >= convex_shift)
            system = PrimalDualSystem(point, self.metric, scales.weight, shift, gamma)
            if system.is_convex is False and modifications + 1 < _MOST_MODIFICATIONS:
                shift = scales.convexifying_shift(shift, self.inertia.last_shift)
                self.inertia.was_wrong = True
                continue
            tests = replace(tests, has_right_inertia=self.inertia.note(system))
            if system.is_convex and system.preconditioner and not (gamma or is_adapted):
                point.adapt(system.preconditioner)
                tests, is_adapted = replace(tests, optimality=point.optimality), True
            residual = (
                self._restart(system, solution) if modifications else system.right_hand_side()
            )
            is_brief = targets.is_optional and point.is_factorized
            step = self._solve(system, tests, forcing, solution, residual, is_brief)
            if is_brief and not step.test:  # as where more bounds are active than entries are free
                raise step.stall("The matrix is singular.")
            if tests.is_convex or (step.test and not step.hidden_curvature):
                break
            # Assumption 1(e). A shift mends a singular W but not a singular A, so try it once.
            has_failed = step.ending is Ending.BREAKDOWN or (point.is_factorized and not step.test)
            is_singular = has_failed and not was_singular
            if not (is_singular or step.hidden_curvature or tests.needs_modification(step.trial)):
                break
            self.note_trouble(point)
            was_singular |= is_singular
            shift = scales.next_shift(shift, step.trial, step.hidden_curvature)
        return replace(step, estimate=_estimate(step, targets))

    def _solve(
        self,
        system: PrimalDualSystem,
        tests: Tests,
        forcing: float,
        z: Vector,
        residual: Vector,
        is_brief: bool,
    ) -> Step[Tests]:
        """Iterate on one matrix, until a test holds, W must be modified or the solver ends."""
        tightened = tests.tightened(forcing, is_shifted=system.shift > 0)
        remaining = self.limit or system.point.total_size
        interval = _INTERVAL if system.preconditioner else _PLAIN_INTERVAL
        if system.point.is_factorized:  # more iterations mean that the matrix is singular
            remaining, interval = min(remaining, _BRIEF if is_brief else _LONG), 1
        for _ in range(_MOST_CONFIRMATIONS):
            for solver, ending in self.solvers.iterate(system, z, residual, remaining):  # noqa: B007
                remaining -= 1
                measure = cache(partial(system.measure, solver))
                if tightened.verdict(solver.residual_norm, measure):
                    break
                is_stuck = solver.residual_norm > LOOSEST * tests.first_residual
                if (is_stuck and solver.iterations == _LONG) or self.solvers.is_misled:
                    self.note_trouble(system.point)
                # Early iterates are far from the null space of A, so their curvature misleads.
                is_late = not solver.residual_norm > forcing * tests.first_residual
                is_due = is_late or solver.iterations % interval == 0
                if is_due and tests.needs_modification(measure()):
                    break
            solver.synchronize()
            hidden = self._hidden_curvature(solver, system.point)
            del solver, measure  # frees its vectors
            # Recurrences drift, so a real product confirms the decision. Rounding may keep its
            # residual above a tight κ, and the theory asks only for the options' own constants.
            trial = system.confirm(z, residual)
            test = tests.passed_by(trial)
            if test or ending or not remaining or tests.needs_modification(trial):
                break
        return Step(z, trial, system, tests, test, ending, hidden)

    def _restart(self, system: PrimalDualSystem, solution: Vector) -> Vector:
        """The residual to go on from after a modification: that of the last trial step."""
        residual = np.empty_like(solution)
        system.confirm(solution, residual)
        return residual

    def _hidden_curvature(self, solver: KrylovSolver, point: Point) -> float:
        return 0.0


class GuardedStepComputation(StepComputation):
    """Restarts from zero where that is closer, and looks for negative curvature beside the step."""

    def _restart(self, system: PrimalDualSystem, solution: Vector) -> Vector:
        point, residual = system.point, super()._restart(system, solution)
        if point.space.norm(residual) <= point.residual(system.weight):
            return residual
        solution[:] = 0
        return system.right_hand_side()

    def _hidden_curvature(self, solver: KrylovSolver, point: Point) -> float:
        return hidden_negative_curvature(solver, point)


def _estimate(step: Step[Any], targets: Targets) -> Estimate | None:
    """The step as an estimate of x* − x, unless the solver or the shift held it back.

    Any shift can hide a flat direction, but minima that are not isolated always need one.
    """
    is_solved = step.is_within(min(step.tests.kappa, LOOSEST))
    allowed = abs(step.trial.curvature) / 2 if targets.are_met else 0.0
    is_cut_short = step.ending not in (None, Ending.SOLVED)
    if is_cut_short or not is_solved or step.system.shift * step.trial.metric_square > allowed:
        return None
    return Estimate(step.direction, step.trial.curvature)
