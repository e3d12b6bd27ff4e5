"""Algorithm INS. An iteration, from x, λ and the penalty π:

1. Solve (2.2) for (d, δ) until Termination Test I or II holds, modifying W by (4.7) on the way.
2. If Test II holds and (4.5) does not, raise π.
3. Backtrack from α = 1 until (4.8) holds.
4. Move to (x, λ) + α (d, δ).

`options.py` puts it together from the published parts or from the production ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..evaluation import Point, entries
from ..globalization import IdleSteps, Move
from ..running import Iteration, Targets
from .forcing import FixedForcing
from .safeguards import NoSafeguards
from .scales import Scales
from .search import Search
from .smart import SmartTests
from .step import Step, StepComputation


@dataclass
class NewtonIteration(Iteration):
    scales: Callable[[Point], Scales]
    tests: Callable[[Point, Scales, float], SmartTests]
    forcing: FixedForcing
    compute_step: StepComputation
    search: Search
    safeguards: NoSafeguards
    initial_penalty: float
    penalty: float = 0.0  # 0: not yet set

    saved = entries("penalty", krylov="compute_step.solvers.kind", watchdog="search.remedies")
    saved |= entries("safeguards.damping", "safeguards.multiplier_ratio")
    saved |= entries(strikes="safeguards.score", last_residuals="forcing.last")
    saved |= (added := entries("search.funnel", "compute_step.inertia.last_shift"))

    @property
    def method(self) -> str:
        name = self.compute_step.solvers.name
        return f"InexactNewton with {name}" if name else "InexactNewton"

    def __call__(self, point: Point, targets: Targets) -> Move:
        return self.search.remedies.watch(partial(self.step, point, targets))

    def step(self, point: Point, targets: Targets) -> Move:
        safeguards = self.safeguards
        self.penalty = safeguards.prepare(point, self.penalty)
        scales = self.scales(point)
        self.penalty = self.penalty or self.initial_penalty * scales.weight

        tests = self.tests(point, scales, self.penalty)  # 1.
        forcing = self.forcing(point, scales.weight, targets)
        step = self.compute_step(point, targets, scales, tests, forcing, safeguards.damping)
        safeguards.check(step)

        if _may_raise_penalty(step):  # 2.
            least = step.tests.trial_penalty(step.trial)  # (4.5)
            if least > self.penalty:
                self.penalty = scales.raised_penalty(least)

        accepted = self.search(step, self.penalty, scales, safeguards.admits)  # 3.

        multipliers = point.space.copy(point.multipliers)  # 4.
        if safeguards.updates_multipliers(point, accepted.values):
            point.space.axpy(accepted.length * scales.weight, step.dual, multipliers)
        safeguards.note(step, accepted.length)
        return step.move(accepted, multipliers, penalty=self.penalty)

    def start_afresh(self) -> None:
        self.penalty, self.search.idle_steps = 0.0, IdleSteps()
        self.safeguards = type(self.safeguards)()


def _may_raise_penalty(step: Step[SmartTests]) -> bool:
    """Test II; or no test, for such a step is followed too if some penalty makes it a descent."""
    point = step.system.point
    if step.test is None and step.trial.primal_residual < point.infeasibility - point.c_noise:
        return True
    return step.tests.test_two(step.trial)
