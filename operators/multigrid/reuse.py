"""Keeps a hierarchy from one outer iteration to the next, for as long as it still works."""

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator

from .cycle import Multigrid
from .hierarchy import Coarsening

_LARGEST_DRIFT = 0.3
_POOR_ERROR = 0.25


class ReusedMultigrid:
    """A set-up costs dozens of cycles, and finding out that none is needed costs about one.

    A change of the row sums, which is what a reaction term or a shift makes, is added to the old
    levels. They are then kept if their diagonal is near the true one, which rough vectors feel,
    and if the cycle is not much worse on a smooth vector than it was when new.
    """

    def __init__(self, coarsening: Coarsening | None) -> None:
        self._coarsening = coarsening
        self._cycle: Multigrid | None = None
        self._is_thorough = False

    def fit(self, operator: Operator, diagonal: Vector | None = None) -> Multigrid:
        """A cycle for operator + diag(diagonal)."""
        assert operator.matrix is not None
        added = 0.0 if diagonal is None else diagonal
        sums = operator.matvec(np.ones(operator.shape[0])) + added
        if not np.isfinite(sums).all():
            raise ValueError(f"{operator.name}: expected finite entries, got NaN or inf")
        if self._cycle is not None:
            entries = operator.diagonal() + added
            if (np.abs(entries - sums - self._couplings) <= _LARGEST_DRIFT * np.abs(entries)).all():
                self._cycle.add_diagonal(sums - self._sums)
                self._sums: Vector = sums
                if self._error(operator, added) <= self._first_error + _LARGEST_DRIFT:
                    return self._cycle
        self._build(operator, diagonal)
        # On 3D stencils the thorough coarsening fills in so much that it costs more than it saves.
        is_thin = operator.matrix.size <= 10 * operator.shape[0]
        is_quick = self._coarsening is None and not self._is_thorough
        if is_quick and is_thin and self._first_error > _POOR_ERROR:
            self._is_thorough = True
            self._build(operator, diagonal)
        self._sums = sums
        self._couplings: Vector = operator.diagonal() + added - sums
        assert self._cycle is not None
        return self._cycle

    def _build(self, operator: Operator, diagonal: Vector | None) -> None:
        added = 0.0 if diagonal is None else diagonal
        self._cycle = None  # free it first
        self._cycle = Multigrid(
            operator.matrix, operator.name, diagonal, self._coarsening, self._is_thorough
        )
        self._smooth = np.empty(operator.shape[0])
        self._cycle.solve(np.sign(operator.diagonal() + added), self._smooth)
        self._smooth /= np.abs(self._smooth).max() or 1.0
        self._first_error: float = self._error(operator, added)

    def _error(self, operator: Operator, added: Vector | float) -> float:
        assert self._cycle is not None
        recovered = np.empty_like(self._smooth)
        self._cycle.solve(operator.matvec(self._smooth) + added * self._smooth, recovered)
        recovered -= self._smooth
        return float(np.abs(recovered, out=recovered).max())
