"""Whether to factorize: the predicted cost against a rival's time and against the budget."""

import math
from dataclasses import replace

from ..algebra import Vector
from .base import Budget, System
from .factorization import ROUGHNESS, Analysis, Cost, Factors, rough_cost
from .lifting import lifted

_ORDERING = 4e-7  # seconds an entry of the matrix
_WORTH = 1.5  # an ordering is worth finding if the rough time is within this factor of a rival's


class Plan:
    """For matrices of one pattern. The ordering is found only if it may be of use, and is kept."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._analysis: Analysis | None = None
        self.cost: Cost | None = None  # rough until there is an ordering
        self._ordering = 0.0  # the seconds that finding one would take
        self.is_refused = False  # whether the budget alone stood in the way

    def may_beat(self, seconds: float, uses: float = 0) -> bool:
        """By what is known so far, with so many solves."""
        if self.cost is None:
            return True
        own = self.cost.seconds + uses * self.cost.solve_seconds
        return own <= (seconds if self._analysis else _WORTH * seconds - self._ordering)

    def beats(
        self, system: System, seconds: float = math.inf, uses: float = 0, held: float = 0
    ) -> bool:
        """Whether it is that quick, and within the budget beside `held` bytes of other factors."""

        def is_good() -> bool:
            assert self.cost
            margin = 1 if self._analysis else ROUGHNESS
            size, time = self.cost.bytes / margin, self.cost.seconds / margin
            time += 0 if self._analysis else self._ordering
            is_quick = self.may_beat(seconds, uses)
            self.is_refused = is_quick and not self._budget.allows(held + size, time)
            return is_quick and not self.is_refused

        self.cost = self.cost or rough_cost(system.stored)
        self._ordering = _ORDERING * system.stored.nnz
        if not is_good():
            return False
        matrix = lifted(system.assembled())[0]
        if not (self._analysis and self._analysis.fits(matrix)):
            self._analysis = Analysis(matrix)
            self.cost = self._analysis.cost
        return is_good()

    def factorize(self, system: System, signs: Vector | None = None) -> Factors:
        """After `beats` has said yes."""
        assert self._analysis
        matrix, lifting = lifted(system.assembled())
        return replace(self._analysis.factorize(matrix, signs, self._budget.poll), lifting=lifting)
