"""The tests of f, c and their derivatives at one point, along one block of x at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..checks import Vector, as_vector
from ..evaluation import Evaluator, Point, Values
from .algebra import NOT_FINITE, Pair, judged, mismatch, symmetry
from .report import Finding
from .taylor import STEPS, TaylorTest, extrapolated

GRADIENT, JACOBIAN, ADJOINT = "gradient", "jacobian", "jacobian adjoint"
F_HESSIAN, C_HESSIAN, SYMMETRY = (
    "hessian of the objective",
    "hessian of the constraints",
    "hessian symmetry",
)

_MOST_DOUBT = 1e-2
_DOMINANCE = 1e6  # of λᵀc over f, so that the constraints' share of the Hessian stands out


@dataclass(frozen=True)
class _Claim:
    """That `function` changes along the first direction as the first of `images` says."""

    function: Callable[[Values], Vector]
    images: list[Vector]
    subject: str  # for the report: what was differentiated


class Site:
    def __init__(
        self, evaluator: Evaluator, values: Values, tol: float, random: np.random.Generator
    ) -> None:
        self._evaluator, self._values, self._tol, self._random = evaluator, values, tol, random
        self._space = evaluator.space
        self._hessian_pairs: list[list[Pair]] = [[], []]  # for λ = 0 and λ ≠ 0, over all blocks
        self._multipliers: Vector | None = None

    def findings(self, direction: Vector, block: str) -> dict[str, Finding]:
        """x + t·direction must lie within the bounds for every t of `STEPS`."""
        problem, space = self._evaluator.problem, self._space
        # Two more images show how large each entry of the first is when nothing cancels.
        probes = [direction, *(direction * self._random.normal(size=direction.size) for _ in "12")]
        terms = self._gradient(self._values) * direction
        slope = np.array([space.sum(terms)])
        size = np.array([space.norm(terms)])
        claims = {GRADIENT: _Claim(lambda values: np.array([values.f]), [slope, size], "f")}
        found: dict[str, Finding] = {}
        if problem.constraints is not None:
            jacobian = self._point(self._values).jacobian
            images = [jacobian.matvec(probe) for probe in probes]
            claims[JACOBIAN] = _Claim(lambda values: values.raw_c, images, "c")
            dual = self._balanced(images)
            error = mismatch((probes[1], images[1]), (dual, jacobian.rmatvec(dual)), space)
            fault = f"rmatvec is not the transpose of matvec, in the columns of {block}."
            found[ADJOINT] = judged([error], self._tol, fault)
            if self._multipliers is None:
                self._multipliers = _DOMINANCE * (space.max_norm(terms) or 1.0) * dual
        if problem.hessian is not None:
            claims |= self._hessian_claims(probes)
            both = [symmetry(pairs, self._tol, space) for pairs in self._hessian_pairs]
            found[SYMMETRY] = max(both, key=lambda finding: finding.verdict != "ok")
        for name, test in self._tests(claims, direction).items():
            found[name] = self._verdict(test, claims[name].subject, direction, block)
        return {name: NOT_FINITE for name in claims} | found

    def _balanced(self, images: list[Vector]) -> Vector:
        """Random multipliers under which every row counts alike, whatever its units."""
        sizes = np.max(np.abs(images), axis=0)
        largest = self._space.max_norm(sizes)
        largest = largest if 0 < largest < math.inf else 1.0
        sizes = np.where(sizes > 1e-14 * largest, sizes, largest)
        signs = self._random.choice([-1.0, 1.0], sizes.size)
        return np.asarray(signs * self._random.uniform(0.5, 1, sizes.size) / sizes)

    def _hessian_claims(self, probes: list[Vector]) -> dict[str, _Claim]:
        def images(multipliers: Vector | None) -> list[Vector]:
            hessian = self._point(self._values, multipliers).hessian
            found = [hessian.matvec(probe) for probe in probes]
            self._hessian_pairs[multipliers is not None] += zip(probes[1:], found[1:], strict=True)
            return found

        of_f, multipliers = images(None), self._multipliers
        claims = {F_HESSIAN: _Claim(self._gradient, of_f, "∇f")}
        if multipliers is not None:
            of_both = images(multipliers)
            claims[C_HESSIAN] = _Claim(
                lambda values: self._point(values).jacobian.rmatvec(multipliers),
                [of_both[0] - of_f[0], *of_both, *of_f],
                "Aᵀλ",
            )
        return claims

    def _tests(self, claims: dict[str, _Claim], direction: Vector) -> dict[str, TaylorTest]:
        """The finished tests of the claims that are finite."""
        tests = {}
        for name, claim in claims.items():
            scale = np.max(np.abs(claim.images), axis=0)
            if not self._space.total(np.count_nonzero(~np.isfinite(scale))):
                start = claim.function(self._values)
                tests[name] = TaylorTest(start, claim.images[0], scale, self._tol, self._space)
        for step in STEPS:
            if not (open_tests := [name for name, test in tests.items() if not test.is_settled]):
                break
            values = self._moved(step, direction)
            for name in open_tests:
                tests[name].add(step, claims[name].function(values) if values.is_finite else None)
        return tests

    def _verdict(self, test: TaylorTest, subject: str, direction: Vector, block: str) -> Finding:
        faults = test.faults()
        error = self._space.max_norm(faults)
        if not error:
            doubt = test.doubt()
            if doubt <= max(_MOST_DOUBT, self._tol):
                return Finding("ok", doubt)
            return Finding("UNSURE", None, f"{subject} is too noisy or rough in {block} to tell.")
        detail = f"The derivative of {subject} with respect to {block} is wrong"
        if subject == "f":
            return Finding("WRONG", error, detail + self._culprit(test, direction))
        rows = np.flatnonzero(faults)
        detail += f" in {self._space.total(rows.size):,} of {self._space.total(faults.size):,} rows"
        if rows.size:
            row = rows[np.argmax(faults[rows] > error / 2)]
            detail += (
                f". Along a random direction, row {row} has {test.claim[row]:.7g} where "
                f"differences give {test.estimate[row]:.7g}"
            )
        return Finding("WRONG", error, detail + ".")

    def _culprit(self, test: TaylorTest, direction: Vector) -> str:
        """Words on one wrong entry of the gradient, which bisection finds from values of f."""
        if self._space.total(direction.size) != direction.size:
            return "."
        gradient, level = self._gradient(self._values), STEPS.index(test.step[0])
        suspects, excess = np.flatnonzero(direction), test.estimate[0] - test.claim[0]

        def along(entries: Vector) -> Vector:
            part = np.zeros(direction.size)
            part[entries] = direction[entries]
            return part

        while suspects.size > 1:
            first, second = np.array_split(suspects, 2)
            part, row = along(first), list[Vector]()
            for step in STEPS[level - 2 : level + 1]:
                change = self._moved(step, part).f - self._values.f
                row = extrapolated(np.array([change / step]), row)
            own = row[-1][0] - self._space.dot(gradient, part)
            suspects, excess = (
                (first, own) if abs(own) > abs(excess - own) else (second, excess - own)
            )
        (index,) = suspects
        slope = gradient[suspects] * direction[index]
        claim = _Claim(lambda values: np.array([values.f]), [slope], "f")
        alone = self._tests({GRADIENT: claim}, along(suspects))[GRADIENT]
        if not alone.faults()[0]:
            return "."
        found = alone.estimate[0] / direction[index]
        return f". Entry {index} is {gradient[index]:.7g} where differences give {found:.7g}."

    def _moved(self, step: float, direction: Vector) -> Values:
        return self._evaluator.values(self._values.x + step * direction)

    def _gradient(self, values: Values) -> Vector:
        gradient = self._evaluator.problem.gradient(values.x.copy())
        return as_vector(gradient, values.x.size, "gradient(x)").copy()

    def _point(self, values: Values, multipliers: Vector | None = None) -> Point:
        zero = np.zeros(values.c.size)
        return Point(self._evaluator, values, zero if multipliers is None else multipliers)
