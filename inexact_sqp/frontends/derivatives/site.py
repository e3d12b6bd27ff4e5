"""The tests of f, c and their derivatives at one point, along one block of x at a time."""

import math
from dataclasses import replace

import numpy as np

from ...algebra import Operator, Pair, Vector
from ...evaluation import Evaluator, Point, Values
from .algebra import judged, mismatch, symmetry
from .rays import Claim, Rays, only
from .report import Finding

_NEGLIGIBLE = 1e-14  # the share of the largest row at which a row counts as zero
GRADIENT, JACOBIAN, ADJOINT = "gradient", "jacobian", "jacobian adjoint"
F_HESSIAN, C_HESSIAN = "hessian of the objective", "hessian of the constraints"
SYMMETRY = "hessian symmetry"

_DOMINANCE = 1e6  # of λᵀc over f, so that the constraints' share of the Hessian stands out


class Site:
    def __init__(
        self, evaluator: Evaluator, values: Values, tol: float, random: np.random.Generator
    ) -> None:
        self._evaluator, self._values, self._tol, self._random = evaluator, values, tol, random
        self._problem, self._space = evaluator.problem, evaluator.space
        self._rays = Rays(evaluator, values, tol)
        self._gradient = self._gradient_at(values)
        self._multipliers: Vector | None = None
        self._hessian_pairs: list[list[Pair]] = [[], []]  # for λ = 0 and λ ≠ 0, over all blocks

    def findings(
        self, direction: Vector, block: str, is_recheck: bool = False
    ) -> dict[str, Finding]:
        # Two more images show how large each entry of the first is when nothing cancels.
        probes = [direction, *(direction * self._random.normal(size=(2, direction.size)))]
        claims = {GRADIENT: self._rays.slope_claim(self._gradient, direction)}
        found: dict[str, Finding] = {}
        if self._problem.constraints is not None:
            claims[JACOBIAN], found[ADJOINT] = self._jacobian_claim(probes, block)
        if self._problem.hessian is not None and not is_recheck:
            claims |= self._hessian_claims(probes)
            both = [symmetry(pairs, self._tol, self._space) for pairs in self._hessian_pairs]
            found[SYMMETRY] = max(both, key=lambda finding: finding.verdict != "ok")
        tests = self._rays.test(claims, direction)
        for name, claim in claims.items():
            found[name] = self._rays.finding(tests.get(name), claim.subject, block)
        if GRADIENT in tests and (finding := found[GRADIENT]).verdict == "WRONG":
            entry = self._rays.wrong_entry(tests[GRADIENT], self._gradient, direction)
            found[GRADIENT] = replace(finding, detail=finding.detail + entry)
        # One wrong first derivative among many shows best as a wrong row of the Hessian.
        for name, premise in (F_HESSIAN, GRADIENT), (C_HESSIAN, JACOBIAN):
            if name in tests and found[name].verdict == "WRONG" != found[premise].verdict:
                row = np.flatnonzero(self._space.peak(tests[name].faults()))
                again = self.findings(only(row, direction), block, is_recheck=True)
                if again[premise].verdict == "WRONG":
                    found[premise] = again[premise]
        return found

    def _jacobian_claim(self, probes: list[Vector], block: str) -> tuple[Claim, Finding]:
        """With the finding on the adjoint."""
        space, jacobian = self._space, self._jacobian_at(self._values)
        images = [jacobian.matvec(probe) for probe in probes]
        dual = self._balanced(images)
        if self._multipliers is None:
            f_size = space.max_norm(self._gradient * probes[0])
            self._multipliers = _DOMINANCE * (f_size if 0 < f_size < math.inf else 1.0) * dual
        error = mismatch((probes[1], images[1]), (dual, jacobian.rmatvec(dual)), space)
        fault = f"rmatvec is not the transpose of matvec, in the columns of {block}."
        return Claim("c", lambda values: values.raw_c, images), judged([error], self._tol, fault)

    def _balanced(self, images: list[Vector]) -> Vector:
        """Random multipliers under which every row counts alike, whatever its units."""
        sizes = np.max(np.abs(images), axis=0)
        largest = self._space.max_norm(sizes)
        largest = largest if 0 < largest < math.inf else 1.0
        sizes = np.where(sizes > _NEGLIGIBLE * largest, sizes, largest)
        signs = self._random.choice([-1.0, 1.0], sizes.size)
        return np.asarray(signs * self._random.uniform(0.5, 1, sizes.size) / sizes)

    def _hessian_claims(self, probes: list[Vector]) -> dict[str, Claim]:
        def images(multipliers: Vector, pairs: list[Pair]) -> list[Vector]:
            hessian = Point(self._evaluator, self._values, multipliers).hessian
            found = [hessian.matvec(probe) for probe in probes]
            pairs += zip(probes[1:], found[1:], strict=True)
            return found

        of_f = images(np.zeros(self._values.c.size), self._hessian_pairs[0])
        claims = {F_HESSIAN: Claim("∇f", self._gradient_at, of_f)}
        if (weights := self._multipliers) is not None:
            of_both = images(weights, self._hessian_pairs[1])
            with np.errstate(invalid="ignore"):
                of_c = of_both[0] - of_f[0]
            rates = [of_c, *of_both, *of_f]
            claims[C_HESSIAN] = Claim("Aᵀλ", lambda v: self._jacobian_at(v).rmatvec(weights), rates)
        return claims

    def _gradient_at(self, values: Values) -> Vector:
        return self._evaluator.gradient(values.x)

    def _jacobian_at(self, values: Values) -> Operator:
        return Point(self._evaluator, values, np.zeros(values.c.size)).jacobian
