"""Approximate solves with a matrix that changes from one outer iteration to the next."""

from collections.abc import Callable

import numpy as np

from ..algebra import ASSEMBLY, Indices, Operator, Vector
from .base import Budget, Built, OwnSolves, Solves, System, solved
from .bordered import dense_unknowns
from .choice import ACCURACY, PRECISE, STRICT, USES, Choice, Demand
from .factorization import Cost
from .kept import Kept
from .multigrid import Coarsening, Multigrid, elastic_components
from .structure import partition

_PLAINLY_SKEW = 0.05  # ‖(A − Aᵀ) v‖ / ‖A v‖ for a rough v
_LARGEST_SKEW_ERROR = 0.2  # of a solve with the matrix in place of its transpose


class Inverses:
    """The state solves of one solve. These are the user's own, which `fit` is given."""

    name = "`state_solver`"
    reads_entries = False  # whether `fit` takes a matrix, and not the user's inverse of one
    is_exact = is_in_doubt = False  # of the latest set-up; in doubt if it missed its accuracy
    refused: Cost | None = None  # a factorization that would serve better, but is over the budget

    def fit(self, operator: Operator, added: Vector | None = None, uses: int = USES) -> Solves:
        """Solves with operator + diag(added), good until the next call. `uses` is a guess."""
        return OwnSolves(operator)

    def tighten(self) -> bool:
        """Have the next `fit` make more accurate solves, if that has not been tried."""
        return False

    def forget(self) -> None:
        """Have the next `fit` make a new set-up, however well the last would serve."""

    def expect_iteration(self, is_expected: bool) -> None:
        """Whether the solves will be iterated to high accuracy, which favours a factorization."""

    def fit_both_ways(self, operator: Operator) -> Multigrid | None:
        """A classical cycle that serves the transpose too, if there is one."""
        return None


class Inverse(Inverses):
    """Keeps its solves for as long as they work: finding that out costs far less than a set-up."""

    name, reads_entries = "", True

    def __init__(
        self, budget: Budget, coarsening: Coarsening | None = None, accuracy: float = ACCURACY
    ) -> None:
        self._budget, self._coarsening, self._accuracy = budget, coarsening, accuracy
        self._choice, self._is_strict = Choice(budget, coarsening), False
        self._is_precise = False
        self._kept: Kept | None = None

    def fit(self, operator: Operator, added: Vector | None = None, uses: int = USES) -> Solves:
        if not operator.shape[0]:
            return OwnSolves(operator)  # on an empty slice there is nothing to do
        demand = STRICT if self._is_strict else Demand(self._accuracy, uses)
        demand = PRECISE if self._is_precise else demand
        solves = self._fitted(System(operator, added), lambda system: self._choice(system, demand))
        assert solves
        return solves

    def _fitted(
        self, system: System, build: Callable[[System], Built | None], may_rescale: bool = True
    ) -> Solves | None:
        sums = system.product(np.ones(system.size))
        if not np.isfinite(sums).all():
            raise ValueError(f"{system.operator.name}: expected finite entries, got NaN or inf")
        with np.errstate(all="ignore"):  # solves that diverge are measured as such
            if not (self._kept and self._kept.serves(system, sums, may_rescale)):
                self._kept = None  # frees it first
                if (built := build(system)) is None:
                    return None
                self._kept, self.name = Kept(built, system, sums), built.name
                self.refused = self._choice.refused
                self.is_in_doubt, self.is_exact = not built.is_accurate, built.is_exact
        return self._kept.solves

    def tighten(self) -> bool:
        if self._is_strict:
            return False
        self._choice, self._is_strict = Choice(self._budget, self._coarsening), True
        self._kept = self.refused = None
        return True

    def forget(self) -> None:
        self._kept = None

    def expect_iteration(self, is_expected: bool) -> None:
        if is_expected != self._is_precise:
            self._is_precise, self._kept = is_expected, None

    def fit_both_ways(self, operator: Operator) -> Multigrid | None:
        if self._coarsening or self._is_strict:
            return None
        system = System(operator)
        if not (self._kept or _is_scalar(system)):  # so that no set-up is made in vain
            return None
        fixed: Indices = np.empty(0, np.intp)
        space, skewness = system.space, _skewness(system, fixed)
        if not skewness <= ASSEMBLY and (fixed := system.fixed_rows()).size:  # the cycle lifts them
            skewness = _skewness(system, fixed)
        if not skewness <= _PLAINLY_SKEW:
            return None
        cycle = self._fitted(system, self._choice.plain_cycle, may_rescale=False)
        if not (isinstance(cycle, Multigrid) and cycle.is_scalar):
            return None
        if skewness <= ASSEMBLY:
            return cycle
        # Convection that rough vectors hardly feel may still rule the smooth ones.
        smooth = solved(cycle, space.probe(system.size))
        error = space.norm(solved(cycle, _skew_part(system, smooth, fixed)[0]))
        return cycle if error <= _LARGEST_SKEW_ERROR * space.norm(smooth) else None


def _is_scalar(system: System) -> bool:
    if not system.diagonal.all() or elastic_components(system) or partition(system):
        return False
    return not dense_unknowns(system.stored).size


def _skewness(system: System, fixed: Indices) -> float:
    skew, length = _skew_part(system, system.space.probe(system.size), fixed)
    return system.space.norm(skew) / (length or 1.0)


def _skew_part(system: System, v: Vector, fixed: Indices) -> tuple[Vector, float]:
    """(A − Aᵀ) v and ‖A v‖, without the fixed rows and columns. This zeroes v there."""
    v[fixed] = 0
    image = system.operator.matvec(v)
    length = system.space.norm(image)
    system.operator.apply_transposed(v, image, -1.0, add=True)
    image[fixed] = 0
    return image, length
