"""The choice of solves for a matrix: split it where it can be, and give each part the quickest.

A part's iterative candidates are made in turn and measured, until one does about as well as usual
or none of those left can be expected to do better. A factorization competes with its predicted
time. All times come from fixed rates and not from a clock, so that a solve repeats itself.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..algebra import Csr, Vector
from . import bordered
from .banded import Banded
from .base import Budget, Built, SmoothProbe, System, nonzero
from .factorization import Cost
from .iterative import QUICK, SMOOTHING, USERS, Candidate, Candidates, Method, is_diffusive
from .multigrid import Coarsening, Multigrid, compiled_levels
from .plan import Plan
from .polynomial import HIGHEST_DEGREE, Polynomial, measure
from .structure import partition
from .substitution import substitution

_COMPILED_CYCLE, _NUMPY_CYCLE = 2e-9, 5e-9  # seconds an entry
_ROW = 10  # the entries that a row's vector work is worth
_CALLS = 1.5e-4  # seconds that Python adds to a cycle
_HOPELESS = 100  # cycles a solve
_AS_EXPECTED = 2.5  # up to this multiple of its usual cycles, a method is taken
_CURABLE = 4  # cycles a solve, which a second pass may bring down to one
_COLLECTIVE = 0.05  # the accuracy to ask of a cycle that cannot be repeated
_SMOOTH_ERROR = 0.25  # the most that a good cycle on a diffusion leaves of a smooth vector


class Demand(NamedTuple):
    accuracy: float  # the share of an error that a solve may leave
    uses: float  # the number of solves to expect
    is_part: bool = False  # of a larger matrix; parts may be many and small
    repeats: int = 1  # applications in each of those solves, unless they are exact


# At this accuracy a preconditioner takes few more iterations than with exact solves.
ACCURACY, USES = 0.02, 50
STRICT = Demand(accuracy=0.005, uses=1000)  # once the usual has not been enough
PRECISE = Demand(accuracy=0.01, uses=60, repeats=8)  # a Krylov solve to six digits, in cycles
_INNER = Demand(accuracy=0.1, uses=600, is_part=True)  # inside a method that is itself iterated


@dataclass
class _Lesson:
    """What is known of matrices of one size and density, from an earlier one."""

    plan: Plan
    rejected: set[Method | None] = field(default_factory=set)
    was_factorized: bool = False
    is_wide: bool = False  # so no band


class Choice:
    """For the matrices of one solve, which are alike."""

    def __init__(self, budget: Budget, coarsening: Coarsening | None) -> None:
        self._budget, self._coarsening = budget, coarsening
        self._lessons: dict[tuple[int, int], _Lesson] = {}
        self._held = 0.0  # bytes, in the factors of the present matrix
        self.refused: Cost | None = None  # a factorization that was wanted, but is over the budget

    def __call__(self, system: System, demand: Demand) -> Built:
        self._held, self.refused = 0.0, None
        return self._split(system, demand)

    def _split(self, system: System, demand: Demand) -> Built:
        part = partial(self._part, system.operator.name, demand._replace(is_part=True))
        self._budget.poll()
        if self._coarsening:  # it may refer to the rows by number, which a border keeps
            return self._coarsened(system, demand)
        if parts := partition(system):
            return substitution(system.assembled(), parts, part)
        lesson = self._lesson(system)
        if demand.is_part and not lesson.is_wide:
            if band := Banded.if_narrow(system.assembled()):
                return Built(band, "banded LU", is_exact=True)
            lesson.is_wide = True
        dense = bordered.dense_unknowns(system.stored)
        if 0 < dense.size <= bordered.WIDEST:
            seconds = (bordered.CYCLES * dense.size + demand.uses) * _cycle_seconds(system)
            if not self._is_lu_quicker(system, demand, seconds):
                return bordered.bordered(system.assembled(), dense, part, self._budget.poll)
        inner = None if demand == _INNER else partial(self._part, system.operator.name, _INNER)
        return self._whole(system, demand, () if dense.size else Candidates(system, None, inner))

    def _coarsened(self, system: System, demand: Demand) -> Built:
        def whole(system: System) -> Built:
            return self._whole(system, demand, Candidates(system, self._coarsening))

        name, dense = system.operator.name, bordered.dense_unknowns(system.stored)
        if not dense.size:
            return whole(system)
        if dense.size > bordered.WIDEST:
            raise ValueError(
                f"{name}: multigrid takes at most {bordered.WIDEST} dense rows and columns, got "
                f"{dense.size}. Leave `multigrid` out for such a matrix"
            )
        return bordered.bordered(
            system.assembled(), dense, lambda rest: whole(System.of(rest, name)), self._budget.poll
        )

    def _part(self, name: str, demand: Demand, block: Csr) -> Built:
        return self._split(System.of(block, name), demand)

    def plain_cycle(self, system: System) -> Built | None:
        """Classical multigrid, if a single cycle is accurate."""
        for candidate in islice(Candidates(system).classical(), 2):
            built, cycles = self._measured(system, candidate, Demand(_COLLECTIVE, USES), 2)
            if cycles == 1:
                return built
            if cycles > _CURABLE:
                break
            del built
        return None

    def _whole(self, system: System, demand: Demand, candidates: Iterable[Candidate]) -> Built:
        lesson = self._lesson(system)
        if lesson.was_factorized and self._is_lu_quicker(system, demand, math.inf):
            return self._factorized(system)
        cycle = _cycle_seconds(system)
        best, winner, tried = None, None, set[Method | None]()
        seconds, excess = math.inf, 0.0  # the best's time, and its cycles over the usual ones
        is_settled = False
        for candidate in candidates:
            method = candidate.method
            if method in lesson.rejected:
                continue
            one = demand.uses * demand.repeats * method.cycle * cycle
            # Where one method has done badly, the next will hardly do as well as it usually does.
            degree = max(method.usual_degree, math.sqrt(excess))
            expected = method.set_up * cycle + degree * one
            if seconds <= expected:
                break
            # On a whole matrix, a first try costs less than finding out what else would.
            is_first = method is USERS or (
                method in (SMOOTHING, QUICK) and not (demand.is_part or demand.repeats > 1 or best)
            )
            if not is_first and self._is_lu_quicker(system, demand, expected):
                del best
                return self._factorized(system)
            self._budget.poll()
            tried.add(method)
            built, cycles = self._measured(system, candidate, demand, seconds / one)
            if best is None or cycles * one < seconds:
                best, winner, seconds = built, method, cycles * one
                excess = min(cycles, _HOPELESS) / method.usual_degree
            del built
            if best.is_accurate and excess <= (HIGHEST_DEGREE if method is USERS else _AS_EXPECTED):
                is_settled = demand.repeats == 1
                break
        if not is_settled and self._is_lu_quicker(system, demand, seconds):
            del best
            return self._factorized(system)
        lesson.rejected |= tried - {winner}
        return best or _last_resort(system)

    def _measured(
        self, system: System, candidate: Candidate, demand: Demand, most_cycles: float
    ) -> tuple[Built, float]:
        """The candidate made accurate, if it can be, and the applications that this takes."""
        try:
            built = candidate.make()
        except np.linalg.LinAlgError:  # as a set-up may on a matrix of another kind
            return _last_resort(system), math.inf
        is_classical = isinstance(built.solves, Multigrid) and built.solves.is_scalar
        if demand.accuracy > STRICT.accuracy and is_classical and is_diffusive(system):
            built = built._replace(probe=(probe := SmoothProbe(built.solves, system, True)))
            if probe.first_error <= _SMOOTH_ERROR:
                return built, 1
        most_cycles = min(most_cycles, _HOPELESS)
        trial = measure(built.solves, system, system, system.space, demand.accuracy, most_cycles)
        if trial.degree > 1:
            name = f"{trial.degree} cycles of {built.name}"
            built = Built(Polynomial(built.solves, system, trial), name)
        built = built._replace(is_accurate=trial.is_enough)
        return built, trial.cycles(demand.accuracy)

    def _is_lu_quicker(self, system: System, demand: Demand, seconds: float) -> bool:
        plan = self._lesson(system).plan
        if plan.beats(system, seconds, demand.uses, self._held):
            return True
        self.refused = plan.cost if plan.is_refused else self.refused
        return False

    def _factorized(self, system: System) -> Built:
        lesson = self._lesson(system)
        assert lesson.plan.cost
        lesson.was_factorized, self._held = True, self._held + lesson.plan.cost.bytes
        return Built(lesson.plan.factorize(system), "sparse LU", is_exact=True)

    def _lesson(self, system: System) -> _Lesson:
        key = system.size, round(system.stored.nnz / system.size)
        return self._lessons.setdefault(key, _Lesson(Plan(self._budget)))


def _cycle_seconds(system: System) -> float:
    rate = _COMPILED_CYCLE if compiled_levels(system.stored) else _NUMPY_CYCLE
    return float(_CALLS + rate * (system.stored.nnz + _ROW * system.size))


def _last_resort(system: System) -> Built:
    return Built(_Scaling(system.diagonal), "its diagonal", is_accurate=False)


class _Scaling:
    def __init__(self, diagonal: Vector) -> None:
        self._divisors = nonzero(diagonal)

    def solve(self, b: Vector, out: Vector) -> None:
        np.divide(b, self._divisors, out=out)

    solve_transposed = solve
