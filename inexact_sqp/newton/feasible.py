"""Algorithm INS with the state kept solved, for a PDE that is far from linear in y or u.

There the linearized state equation holds only near the PDE, and the multipliers of a step that
left it make W meaningless. An iteration, from a solved state and its adjoint λ:

1. Take the shortest step in the control's metric that meets the linearized constraints.
2. Add a step in the null space of A, from `lanczos.py` and within a trust radius, until
   Termination Test I or II holds.
3. If Test II holds and (4.5) does not, raise π.
4. Backtrack until (4.8) holds, and solve the state equation at each trial point.
5. Take λ from the adjoint equation at the new point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..algebra import Operator, Vector
from ..barrier import original_of, with_state
from ..evaluation import Point, Resumable, Values, entries
from ..globalization import Accepted, Estimate, IdleSteps, Merit, Move, Stall, armijo_search
from ..globalization.progress import NO_DECREASE, NO_DESCENT, NO_PROGRESS, objective_noise
from ..primal_dual import Trial
from ..running import Monitor, Targets
from .forcing import TIGHTEST
from .lanczos import Lanczos, Tangential, new_storage, projected
from .scales import Scales
from .smart import SmartTests
from .state import StateEquation

_LAST = 1e-2  # η of a step that confirms success [tuned]
_PENALTY_FALL = 10  # the most that π falls by in an iteration [tuned]
_LEAST_PENALTY = 0.01  # as a share of ‖λ‖; φ has λᵀc besides [tuned]
_LARGE_MISFIT = 0.01  # a step that removes this share of f shows one [tuned]
_SHORT_STEP = 3  # the residual over the step's energy norm that η may stand for [tuned]
_DECREASE = 0.25  # the least η of (4.8); a step that gains less has mostly overshot [tuned]
_GOOD = 0.5  # the share of its predicted gain from which a step doubles the radius [tuned]
_FADING = 0.99  # of the gain that may raise the barrier, so that no rise recurs for ever [tuned]
_NOT_SOLVED = (
    "A state or adjoint solve did not converge. Check that c_y is invertible for every control "
    "within the bounds, or give your own solves as `state_solver`."
)


@dataclass(frozen=True)
class _Step:
    direction: Vector
    dual: Vector  # δ
    trial: Trial  # its slope is that of f + (λ + δ)ᵀc, and its residuals are in the metric
    tests: SmartTests
    test: str | None
    tangential: Tangential


@dataclass
class FeasibleIteration(Resumable):
    equation: StateEquation
    scales: Callable[[Point], Scales]
    tests: Callable[[Point, Scales, float], SmartTests]
    eta: float
    limit: int | None
    monitor: Monitor
    idle_steps: IdleSteps
    penalty: float = 0.0
    radius: float = math.inf
    last_gain: float = 0.0  # if that step was not Newton's
    fading: float = 1.0
    largest_residual: float = 0.0
    is_misfit_large: bool = True
    storage: Vector | None = None  # for Lanczos's method

    saved = entries("idle_steps", "penalty", "radius", "largest_residual", "is_misfit_large")
    saved |= entries("last_gain", "fading")

    def restoration(self, point: Point) -> Move | None:
        """The move onto the state equation, with which this iteration begins."""
        if not (values := self._restored(point, point.evaluator.values(point.x))).is_finite:
            return None
        move = Move(values, point.multipliers.copy(), None, {"test": "state"})
        return replace(move, fit_multipliers=self.equation.fit_adjoint, gain=math.inf)

    def __call__(self, point: Point, targets: Targets) -> Move:
        original, scales = original_of(point), self.scales(point)
        tests = replace(self.tests(point, scales, self.penalty), is_convex=True)
        self.is_misfit_large = self.is_misfit_large and self._use_gauss_newton(original, targets)
        radius = math.inf if targets.are_met else self.radius  # it would hide how far x* is
        step = self._step(point, targets, tests, radius)  # 1. and 2.
        trial, multipliers = step.trial, point.multipliers + step.dual
        added = step.tangential.added

        least = _LEAST_PENALTY * point.space.norm(self.equation.open_rows * multipliers)
        self.penalty = max(self.penalty / _PENALTY_FALL, least)
        if trial.primal_residual < point.infeasibility - point.c_noise:  # 3.
            self.penalty = max(self.penalty, scales.raised_penalty(tests.trial_penalty(trial)))

        is_newton = not self.is_misfit_large and step.test and added <= trial.curvature / 2
        # The residual bounds what an early end has missed, where W is no smaller than the metric.
        energy = trial.curvature + trial.dual_residual**2
        estimate = Estimate(step.direction, energy) if is_newton else None
        reduction = tests.model_reduction(trial, self.penalty)
        accepted = self._search(point, step, scales, reduction, estimate)  # 4.

        length, fall = accepted.length, original.f - original_of(accepted.values).f
        self.is_misfit_large &= fall > _LARGE_MISFIT * abs(original.f)
        shift = added / trial.metric_square if added else 0.0
        details = accepted.details(test=step.test or "none", shift=shift, penalty=self.penalty)
        move = Move(accepted.values, point.multipliers + length * step.dual, estimate, details)
        move = replace(move, fit_multipliers=self.equation.fit_adjoint)  # 5.
        gain = abs(reduction - trial.curvature / 2)
        lasting = self.fading * min(gain, self.last_gain) * (not is_newton)
        self.last_gain, self.fading = gain * (not is_newton), _FADING * self.fading
        return replace(move, gain=gain, lasting_gain=lasting)

    def _use_gauss_newton(self, point: Point, targets: Targets) -> bool:
        """Put ∇²f in the place of W, if f is a misfit: if it has curvature in y.

        While a misfit is large so is λ, and the curvature of c makes W indefinite. As in Fletcher
        and Xu (1987), the fall of f tells how long that lasts.
        """
        if targets.are_met:
            return False
        space, probe = point.space, point.space.probe(point.n)
        probe[self.equation.size :] = 0
        twin = Point(point.evaluator, point, np.zeros(point.m))
        twin.given_jacobian = point.given_jacobian
        is_misfit = space.dot(probe, twin.hessian.matvec(probe)) > 0
        point.forget("hessian")  # the user's is void after another call
        if is_misfit:
            point.hessian = twin.hessian
        return is_misfit

    def _step(self, point: Point, targets: Targets, tests: SmartTests, radius: float) -> _Step:
        space, projection = point.space, point.preconditioner(0.0)
        assert projection
        normal, dual = np.split(
            projected(point, projection, np.zeros(point.n), -point.c), [point.n]
        )
        normal_length = math.sqrt(abs(space.dot(dual, point.c)))
        gradient = point.hessian.matvec(normal)
        gradient += point.lagrangian_gradient
        if self.storage is None:  # only written rows take memory, and fresh ones are slow to write
            self.storage = new_storage(point, self.limit)
        lanczos = Lanczos(point, projection, gradient, self.storage)

        weight = normal_length / (point.infeasibility or 1.0)
        tests = replace(tests, optimality=lanczos.first_residual, weight=weight)
        first, forcing = tests.first_residual, self._forcing(point, targets, tests)

        def measured() -> _Step:
            direction = normal.copy()
            lanczos.add_step(tangential, direction)
            length = math.hypot(normal_length, *tangential.coordinates)
            dual, trial = _measured(point, projection, direction, length, tangential.added)
            trial = replace(trial, dual_residual=tangential.residual)
            return _Step(direction, dual, trial, tests, tests.passed_by(trial), tangential)

        tangential = lanczos.solution(radius)
        while math.isfinite(tangential.residual + first):
            # A few stiff directions can make up the first residual, and little of the gain.
            size = _SHORT_STEP * math.sqrt(tangential.energy) + normal_length
            tightened = tests.tightened(forcing * min(size / (first or 1.0), 1), is_shifted=False)
            step = cache(measured)
            is_last = lanczos.has_ended or tangential.residual <= TIGHTEST * first
            if is_last or tightened.verdict(tangential.residual, partial(_trial_of, step)):
                return step()
            lanczos.advance()
            tangential = lanczos.solution(radius)
            self.monitor.count_inner("Lanczos", lanczos.iterations, tangential.residual / first)
        raise Stall(_NOT_SOLVED, None)

    def _forcing(self, point: Point, targets: Targets, tests: SmartTests) -> float:
        """The root of the progress so far, which converges with the order 1.5."""
        self.largest_residual = max(self.largest_residual, tests.first_residual)
        forcing = math.sqrt(tests.first_residual / (self.largest_residual or 1.0))
        if targets.forcing:  # the next subproblem differs by more than this step's error
            return tests.kappa
        return min(forcing, _LAST if targets.are_met else 1, tests.kappa)

    def _search(
        self, point: Point, step: _Step, scales: Scales, reduction: float, estimate: Estimate | None
    ) -> Accepted:
        """With λᵀc in φ, entries that bounds hold back cost nothing to first order."""
        trial, multipliers = step.trial, point.multipliers + step.dual
        merit = Merit(point.space, self.penalty, multipliers=multipliers)
        noise = objective_noise(point, abs(trial.curvature) / (trial.square or 1.0))
        noise += (self.penalty + point.space.norm(multipliers)) * point.c_noise
        remedy = f"{point.evaluator.structure.advice.on_no_decrease}."
        if not reduction >= -noise:
            raise Stall(f"{NO_DESCENT} {remedy}", estimate)
        accepted = armijo_search(
            merit,
            point,
            step.direction,
            required_decrease=max(self.eta, _DECREASE) * reduction,  # (4.8)
            shortest=scales.shortest_step(trial),
            slope=reduction,
            noise=noise,
            restore=partial(self._restored, point),
            poll=self.monitor.poll,
        )
        if accepted is None:
            raise Stall(f"{NO_DECREASE} {remedy}", estimate)
        fall = merit(point) - merit(accepted.values)
        if self.idle_steps.are_too_many(step.tests.first_residual, fall > noise):
            raise Stall(f"{NO_PROGRESS} {remedy}", estimate)
        size = math.hypot(*step.tangential.coordinates)
        predicted = reduction - (trial.curvature - step.tangential.added) / 2
        if accepted.length < 1 and size:
            self.radius = size * math.sqrt(accepted.length / 2)
        elif fall + noise >= _GOOD * predicted:
            self.radius = max(self.radius, 2 * size)
        return accepted

    def _restored(self, point: Point, values: Values) -> Values:
        original_of(point).release()
        restored = with_state(point, values, self.equation.restored)
        return restored or Values(values.x, math.nan, values.c, math.nan)


def _trial_of(step: Callable[[], _Step]) -> Trial:
    return step().trial


def _measured(
    point: Point, projection: Operator, direction: Vector, length: float, added: float
) -> tuple[Vector, Trial]:
    """δ, and the scalars of a step that has this length in the metric."""
    space, image = point.space, point.jacobian.matvec(direction)
    gradient = point.hessian.matvec(direction)
    curvature = space.dot(direction, gradient)
    gradient += point.lagrangian_gradient
    dual = -projected(point, projection, gradient, 0.0)[point.n :]
    pairs = (point.lagrangian_gradient, direction), (dual, image), (direction, direction)
    slope, along_image, square, *norms = space.batch(pairs, [image, image + point.c])
    slope, curvature = slope + along_image, curvature + added
    return dual, Trial(slope, curvature, square, length * length, norms[0], 0.0, norms[1])
