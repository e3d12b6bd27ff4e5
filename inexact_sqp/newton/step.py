"""Algorithm INS-step: Krylov iterations until a SMART test holds, modifying W on the way."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from ..checks import Vector
from ..evaluation import Point
from ..krylov import Ending
from ..linear import Operator
from ..stopping import Estimate
from .safeguards import hidden_negative_curvature
from .scales import Scales
from .smart import Trial
from .solvers import Solvers
from .system import PrimalDualSystem

if TYPE_CHECKING:
    from .options import InexactNewton

_MOST_MODIFICATIONS = 40
_MOST_CONFIRMATIONS = 3


class StepTests(Protocol):
    """The SMART tests, or what stands in for them."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def kappa(self) -> float: ...

    @property
    def is_convex(self) -> bool: ...

    def verdict(self, trial: Trial) -> str | None: ...

    def needs_modification(self, trial: Trial) -> bool: ...


Tests = TypeVar("Tests", bound=StepTests)


@dataclass(frozen=True)
class Step(Generic[Tests]):
    solution: Vector  # [d; δ/ω]
    trial: Trial
    system: PrimalDualSystem
    tests: Tests
    test: str | None  # the test that accepted the step
    ending: Ending | None  # or why the Krylov solver gave up; with neither, it met its limit
    hidden_curvature: float  # the size of negative curvature seen beside the step

    @property
    def relative_residual(self) -> float:
        trial, system = self.trial, self.system
        residual = math.hypot(trial.dual_residual, system.weight * trial.primal_residual)
        return residual / (system.point.residual(system.weight) or 1.0)

    @property
    def is_swamped(self) -> bool:
        """Whether δ has run off along the null space of Aᵀ, which leaves d to rounding error."""
        system, point = self.system, self.system.point
        if not point.total_m or system.preconditioner or self.relative_residual <= 1e-6:
            return False
        dual = system.weight * point.space.norm(self.solution[point.n :]) * point.jacobian_norm
        return dual > 1e10 * point.residual(system.weight)

    def estimate(self, from_small_residuals: bool) -> Estimate | None:
        """The step as a measure of the way left, unless the solver or the shift held it back.

        Any shift can hide a flat direction, but minima that are not isolated always need one.
        """
        trial, system = self.trial, self.system
        is_solved = self.relative_residual <= min(self.tests.kappa, 0.5)
        allowed = abs(trial.curvature) / 2 if from_small_residuals else 0.0
        is_cut_short = self.ending not in (None, Ending.SOLVED)
        if is_cut_short or not is_solved or system.shift * trial.metric_square > allowed:
            return None
        return Estimate(self.solution[: system.point.n], trial.curvature)


@dataclass(frozen=True)
class StepComputation:
    options: "InexactNewton"
    solvers: Solvers
    metric: Operator | None

    def __call__(
        self,
        point: Point,
        scales: Scales,
        tests: Tests,
        forcing: float,
        shift: float,
        gamma: float = 0.0,
    ) -> Step[Tests]:
        """A step whose residual is within `forcing`, from the first `shift` on."""
        convex_shift = math.inf if self.options.convex_shift is None else self.options.convex_shift
        initial = point.residual(scales.weight)
        solution = np.zeros(point.n + point.m)
        was_singular = False
        for modifications in range(_MOST_MODIFICATIONS):
            shift = min(shift, convex_shift)
            tests = replace(tests, is_convex=shift >= convex_shift)
            system = PrimalDualSystem(point, self.metric, scales.weight, shift, gamma)
            residual = system.right_hand_side()
            if modifications:  # restart from the last trial step, unless zero is closer
                system.confirm(solution, residual)
                if self.options.safeguards and not point.space.norm(residual) <= initial:
                    solution, residual = np.zeros_like(solution), system.right_hand_side()
            step = self._solve(system, tests, solution, residual, forcing * initial)
            if tests.is_convex or (step.test and not step.hidden_curvature):
                break
            # Assumption 1(e). A shift mends a singular W but not a singular A, so try it once.
            is_singular = step.ending is Ending.BREAKDOWN and not was_singular
            if not (is_singular or step.hidden_curvature or tests.needs_modification(step.trial)):
                break
            was_singular |= is_singular
            shift = scales.next_shift(shift, step.trial, step.hidden_curvature)
        return step

    def _solve(
        self,
        system: PrimalDualSystem,
        tests: Tests,
        solution: Vector,
        residual: Vector,
        accuracy: float,
    ) -> Step[Tests]:
        """Iterate on one matrix, until a test holds, W must be modified or the solver ends."""
        remaining = self.options.max_inner_iterations or system.point.total_size
        # Early iterates are far from the null space of A, so their curvature misleads (section 6).
        interval = 10 if system.preconditioner else 100
        for _ in range(_MOST_CONFIRMATIONS):
            for solver, ending in self.solvers.iterate(system, solution, residual, remaining):  # noqa: B007
                remaining -= 1
                is_accurate = solver.residual_norm <= accuracy
                if is_accurate or solver.iterations % interval == 0:
                    solver.synchronize()
                    trial = system.measure(solution, residual)
                    if is_accurate if tests.verdict(trial) else tests.needs_modification(trial):
                        break
            solver.synchronize()
            hidden = 0.0
            if self.options.safeguards:
                hidden = hidden_negative_curvature(solver, system.point)
            del solver  # frees its vectors
            # Recurrences drift: only a real product may accept a step or modify W.
            trial = system.confirm(solution, residual)
            test = tests.verdict(trial)
            if test or ending or not remaining or tests.needs_modification(trial):
                break
        return Step(solution, trial, system, tests, test, ending, hidden)
