"""A sparse LU of the whole primal-dual matrix, where it is affordable and repays its cost."""

import numpy as np

from ..solves import Csr
from ..solves.factorization import Analysis, Cost, rough_cost
from .blocks import Prospect
from .chooser import Request
from .controls import Transform, in_place
from .logbook import Logbook

_ITERATION, _CALLS = 1e-8, 3e-4  # seconds of a Krylov iteration: an entry of the matrix, and Python
_ROUGHNESS = 2  # the factor by which `rough_cost` may be too high


class Direct:
    """For one solve: the ordering is kept."""

    name = "sparse LU of the primal-dual matrix"

    def __init__(self, logbook: Logbook, least_iterations: int) -> None:
        """It is considered only after so many iterations of one Krylov solve; for 0, at once."""
        self._logbook, self._least_iterations = logbook, least_iterations
        self._analysis: Analysis | None = None
        self._rough: Cost | None = None
        self._iteration = 0.0

    def prospect(self, request: Request) -> Prospect:
        """It may take over once one Krylov solve has cost as much as a factorization would."""
        if not self._least_iterations:
            return Prospect.LIKELY
        iterations = len(self._logbook.residuals) - 1
        if iterations < self._least_iterations:
            return Prospect.UNFIT
        if self._rough and self._rough.seconds > _ROUGHNESS * iterations * self._iteration:
            return Prospect.UNFIT
        if not (request.matrices and request.matrices.is_exact):
            return Prospect.UNFIT
        matrix = request.matrices.assembled()
        self._iteration = _CALLS + _ITERATION * matrix.nnz
        is_due = self.is_affordable(matrix, iterations * self._iteration)
        return Prospect.POSSIBLE if is_due else Prospect.UNFIT

    def is_affordable(self, matrix: Csr, seconds: float = np.inf) -> bool:
        def fits(cost: Cost, margin: float) -> bool:
            allows = self._logbook.budget.allows(cost.bytes / margin, cost.seconds / margin)
            return allows and cost.seconds <= margin * seconds

        if not (self._analysis and self._analysis.fits(matrix)):
            self._rough = rough_cost(matrix)
            if not fits(self._rough, _ROUGHNESS):
                return False
            self._analysis = Analysis(matrix)
        return fits(self._analysis.cost, 1)

    def build(self, request: Request) -> Transform | None:
        if request.matrices is None or not self.is_affordable(
            matrix := request.matrices.assembled()
        ):
            return None
        assert self._analysis
        signs = np.repeat([1.0, -1.0], request.matrices.jacobian.shape[::-1])
        return in_place(self._analysis.factorize(matrix, signs))
