"""Factors of the whole primal-dual matrix that also tell whether W needs a shift."""

from dataclasses import replace

import numpy as np

from ..algebra import InPlaceOperator, Vector
from ..evaluation import Logbook
from ..solves.factorization import ROUGHNESS, Factors, SymmetricAnalysis, factor_kernels, rough_cost
from .direct import Direct, seconds_an_iteration
from .matrices import Matrices

_NAME = "sparse LU of the primal-dual matrix, with its inertia"
_BLURRED = 0.5  # the error of a solve from which δ has hidden smooth modes [tuned]
_PATIENCE = 20  # Krylov iterations, which cost about as much as an LU with pivoting [tuned]
_NO_TIME = 0.1  # seconds of a factorization that nobody would miss [tuned]
_STEPS, _MANY = 10, 200  # the factorizations of a usual solve; iterations [tuned]
_FEW = 100_000  # entries, which are ordered in less time than that [tuned]


class WithInertia:
    """For one solve.

    The symmetric factors are those of a slightly different matrix. An LU with pivoting takes over
    where that costs the Krylov solver many iterations, as on a singular arc. So it does where δ
    outweighs a fine mesh's smooth modes, which the residual would not show.
    """

    def __init__(self, logbook: Logbook) -> None:
        self._logbook, self._pivoting = logbook, Direct(logbook, 0)
        self._analysis: SymmetricAnalysis | None = None
        self.is_convex: bool | None = None  # on the null space of A, for the last matrix

    def costs_less_than(self, matrices: Matrices, iterations: float) -> bool:
        """Whether the factors are within the budget, and cheaper than so many Krylov iterations."""
        seconds = max(iterations * seconds_an_iteration(matrices.count), _NO_TIME)
        budget = self._logbook.budget
        if self._analysis is None:
            if matrices.count > _FEW and not self._may_cost_less(matrices, iterations, seconds):
                return False
            self._analysis = SymmetricAnalysis(matrices.hessian, matrices.jacobian)
        self._analysis.adapt(matrices.hessian, matrices.jacobian)
        cost = self._analysis.cost
        return cost.seconds <= seconds and budget.allows(cost.bytes, cost.seconds)

    def _may_cost_less(self, matrices: Matrices, iterations: float, seconds: float) -> bool:
        """By the rough cost. Beside many iterations, an ordering is cheap to find out by."""
        rough = replace(rough_cost(matrices.assembled()), is_symmetric=True)
        factor_kernels(rough, _STEPS * rough.superlu_seconds)  # which its time depends on
        margin = ROUGHNESS**2 if iterations >= _MANY else 1
        size, time = rough.bytes / max(margin, ROUGHNESS), rough.seconds / margin
        return time <= seconds and self._logbook.budget.allows(size, time)

    def __call__(self, matrices: Matrices) -> InPlaceOperator:
        assert self._analysis
        self._logbook.note(_NAME)
        hessian, jacobian, (m, n) = matrices.hessian, matrices.jacobian, matrices.jacobian.shape
        diagonal = np.zeros(n + m) if matrices.diagonal is None else matrices.diagonal
        self._analysis.adapt(hessian, jacobian)
        found = self._analysis.factorize(hessian, jacobian, diagonal)
        self.is_convex = None if found is None else found.positive >= n
        factors: Factors | None = found
        uses = 0

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            nonlocal factors, uses
            right, work, uses = factor * v, np.empty(v.size), uses + 1
            with np.errstate(all="ignore"):  # GMRES looks for inf and NaN
                if factors:
                    factors.solve(right, work)
                is_poor = uses == 1 and not (found and found.error(work) <= _BLURRED)
                is_due = factors is found and (is_poor or uses == _PATIENCE)
                if is_due and (better := self._pivoting.factors(matrices)):
                    (factors := better).solve(right, work)
            work = work if factors else right
            out[:] = out + work if add else work

        return InPlaceOperator((n + m, n + m), apply)
