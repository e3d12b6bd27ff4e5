"""Whether to factorize: the predicted cost against a rival's time and against the budget."""

import math

from ..checks import Vector
from .base import Budget, System
from .factorization import Analysis, Cost, Factors, rough_cost

_SOLVE = 1.5e-9  # seconds an entry of the factors
_ROUGHNESS = 3  # the factor by which `rough_cost` may be too high


class Plan:
    """For matrices of one pattern. The ordering is found only if it may be of use, and is kept."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._analysis: Analysis | None = None
        self.cost: Cost | None = None  # rough until there is an ordering
        self.is_refused = False  # whether the budget alone stood in the way

    def may_beat(self, seconds: float, uses: float = 0) -> bool:
        """By what is known so far, with so many solves."""
        if self.cost is None:
            return True
        return self.cost.seconds + uses * _SOLVE * self.cost.entries <= self._margin * seconds

    def beats(
        self, system: System, seconds: float = math.inf, uses: float = 0, held: float = 0
    ) -> bool:
        """Whether it is that quick, and within the budget beside `held` bytes of other factors."""

        def is_good() -> bool:
            assert self.cost
            size, time = self.cost.bytes / self._margin, self.cost.seconds / self._margin
            is_quick = self.may_beat(seconds, uses)
            self.is_refused = is_quick and not self._budget.allows(held + size, time)
            return is_quick and not self.is_refused

        self.cost = self.cost or rough_cost(system.stored)
        if not is_good():
            return False
        matrix = system.assembled()
        if not (self._analysis and self._analysis.fits(matrix)):
            self._analysis = Analysis(matrix)
            self.cost = self._analysis.cost
        return is_good()

    def factorize(self, system: System, signs: Vector | None = None) -> Factors:
        """After `beats` has said yes."""
        assert self._analysis
        return self._analysis.factorize(system.assembled(), signs, self._budget.poll)

    @property
    def _margin(self) -> float:
        return 1 if self._analysis else _ROUGHNESS
