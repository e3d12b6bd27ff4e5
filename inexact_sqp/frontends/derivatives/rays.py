"""Taylor tests along rays from one point, and the words for their outcome."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...algebra import Vector
from ...evaluation import Evaluator, Values
from .algebra import NOT_FINITE
from .report import Finding
from .taylor import STEPS, TaylorTest, count, extrapolated

_MOST_DOUBT = 1e-2  # the bound on a claim's error up to which it passes


@dataclass(frozen=True)
class Claim:
    """That `function` changes at the rate `images[0]`. The other images show the rate's scale."""

    subject: str
    function: Callable[[Values], Vector]
    images: list[Vector]


@dataclass(frozen=True)
class Rays:
    """A direction d must keep x + t d within the bounds for every t of `STEPS`."""

    evaluator: Evaluator
    start: Values
    tol: float

    def slope_claim(self, gradient: Vector, direction: Vector) -> Claim:
        space, terms = self.evaluator.space, gradient * direction
        images = [np.array([space.sum(terms)]), np.array([space.norm(terms)])]
        return Claim("f", lambda values: np.array([values.f]), images)

    def test(self, claims: dict[str, Claim], direction: Vector) -> dict[str, TaylorTest]:
        """The finished tests of those claims that are finite."""
        space, tests = self.evaluator.space, {}
        for name, claim in claims.items():
            scale = np.max(np.abs(claim.images), axis=0)
            if not count(~np.isfinite(scale), space):
                start = claim.function(self.start)
                tests[name] = TaylorTest(start, claim.images[0], scale, self.tol, space)
        for step in STEPS:
            if not (unsettled := [name for name, test in tests.items() if not test.is_settled]):
                break
            values = self._moved(step, direction)
            for name in unsettled:
                tests[name].add(step, claims[name].function(values) if values.is_finite else None)
        return tests

    def finding(self, test: TaylorTest | None, subject: str, block: str) -> Finding:
        if test is None:
            return NOT_FINITE
        space, faults = self.evaluator.space, test.faults()
        error = space.max_norm(faults)
        if not error:
            if (doubt := test.doubt()) <= max(_MOST_DOUBT, self.tol):
                return Finding("ok", doubt)
            return Finding("UNSURE", None, f"{subject} is too noisy or rough in {block} to tell.")
        detail = f"it does not match the change of {subject} with {block}"
        if subject == "f":
            return Finding("WRONG", error, f"{detail}.")
        detail += f" in {count(faults > 0, space):,} of {space.total(faults.size):,} rows."
        worst = np.flatnonzero(space.peak(faults))  # one rank has it
        own = np.column_stack(
            [worst, np.full(worst.size, space.rank), test.claim[worst], test.estimate[worst]]
        )
        row, rank, claim, estimate = space.added(*own.sum(axis=0))
        where = f" of rank {rank:.0f}" if space.ranks > 1 else ""
        detail += (
            f" Along a random direction, row {row:.0f}{where} has {claim:.7g} where "
            f"differences give {estimate:.7g}."
        )
        return Finding("WRONG", error, detail)

    def wrong_entry(self, failed: TaylorTest, gradient: Vector, direction: Vector) -> str:
        """A sentence on one wrong entry of the gradient, if bisection on values of f finds one."""
        if self.evaluator.space.ranks > 1:
            return ""
        level = STEPS.index(failed.step[0])
        suspects, excess = np.flatnonzero(direction), failed.estimate[0] - failed.claim[0]
        while suspects.size > 1:
            first, second = np.array_split(suspects, 2)
            part, row = only(first, direction), list[Vector]()
            for step in STEPS[level - 2 : level + 1]:
                change = self._moved(step, part).f - self.start.f
                row = extrapolated(np.array([change / step]), row)
            own = row[-1][0] - self.evaluator.space.dot(gradient, part)
            rest = excess - own
            suspects, excess = (first, own) if abs(own) > abs(rest) else (second, rest)
        (index,), part = suspects, only(suspects, direction)
        (alone,) = self.test({"f": self.slope_claim(gradient, part)}, part).values()
        if not alone.faults()[0]:
            return ""
        found = alone.estimate[0] / direction[index]
        return f" Entry {index} is {gradient[index]:.7g} where differences give {found:.7g}."

    def _moved(self, step: float, direction: Vector) -> Values:
        return self.evaluator.values(self.start.x + step * direction)


def only(entries: slice | np.ndarray, direction: Vector) -> Vector:
    """The direction with zeros in place of all other entries."""
    part = np.zeros(direction.size)
    part[entries] = direction[entries]
    return part
