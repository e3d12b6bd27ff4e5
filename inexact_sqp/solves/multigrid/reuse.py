"""Keeps a hierarchy from one outer iteration to the next, for as long as it still works."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...checks import Vector
from ...linear import Operator
from .cycle import Multigrid
from .hierarchy import Coarsening, Csr
from .stepping import Solves, TimeStepping, step_size

_LARGEST_DRIFT = 0.3
_ROUNDED, _SLIGHT = 1e-12, 0.1  # changes of the couplings and of the row sums that do not matter
_MILD = 0.01  # a growth of the diagonal alone, since the set-up, that needs no trial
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
        self._is_thorough, self._is_thinned = False, True

    def fit(self, operator: Operator, diagonal: Vector | None = None) -> Solves:
        """A cycle for operator + diag(diagonal), or time stepping if that is block triangular."""
        matrix, added = operator.matrix, 0.0 if diagonal is None else diagonal
        assert matrix is not None
        sums = operator.matvec(np.ones(operator.shape[0])) + added
        if not np.isfinite(sums).all():
            raise ValueError(f"{operator.name}: expected finite entries, got NaN or inf")
        entries = operator.diagonal() + added
        if self._cycle is not None:
            drift, change = np.abs(entries - sums - self._couplings), sums - self._sums
            with np.errstate(over="ignore"):
                drift /= np.maximum(np.abs(entries), np.finfo(float).tiny)
            if drift.max() <= _ROUNDED and np.all(np.abs(change) <= _SLIGHT * np.abs(sums)):
                return self._cycle
            if drift.max() <= _LARGEST_DRIFT:
                self._cycle.add_diagonal(change)
                self._sums: Vector = sums
                with np.errstate(all="ignore"):
                    self._growth += np.divide(change, entries, out=change)
                is_mild = self._growth.min() >= -1e-6 * _MILD and self._growth.max() <= _MILD
                if is_mild and drift.max() <= _ROUNDED:
                    return self._cycle
                if self._error(operator, added) <= self._first_error + _LARGEST_DRIFT:
                    return self._cycle
        self._cycle = None
        if self._coarsening is None and (size := step_size(matrix)):

            def make_cycle(block: Csr) -> Solves:
                step = Operator(block, block.shape, f"{operator.name}, in a time step")
                return self._new_cycle(step, None, step.diagonal())

            whole = matrix if diagonal is None else matrix + sparse.diags_array(diagonal)
            stepping, self._cycle = TimeStepping(whole, size, make_cycle), None
            return stepping
        cycle = self._new_cycle(operator, diagonal, entries)
        self._sums = sums
        self._growth: NDArray[np.float32] = np.zeros(sums.size, np.float32)
        self._couplings: Vector = entries - sums
        return cycle

    def _new_cycle(self, operator: Operator, diagonal: Vector | None, entries: Vector) -> Multigrid:
        assert operator.matrix is not None
        self._cycle = cycle = Multigrid(
            operator.matrix,
            operator.name,
            diagonal,
            self._coarsening,
            self._is_thorough,
            self._is_thinned,
        )
        self._smooth = np.empty(operator.shape[0])
        cycle.solve(np.sign(entries), self._smooth)
        self._smooth /= np.abs(self._smooth).max() or 1.0
        self._first_error: float = self._error(operator, 0.0 if diagonal is None else diagonal)
        if self._coarsening or not self._try_harder(cycle, operator):
            return cycle
        self._cycle = None
        del cycle  # free it first
        return self._new_cycle(operator, diagonal, entries)

    def _try_harder(self, cycle: Multigrid, operator: Operator) -> bool:
        """Choose a dearer coarsening if this one has failed, and say whether it has."""
        assert operator.matrix is not None
        # On wide stencils the thorough coarsening costs more than it saves.
        is_narrow = operator.matrix.size <= 10 * operator.shape[0]
        if not cycle.is_thorough and is_narrow and not self._first_error <= _POOR_ERROR:
            self._is_thorough = True
            return True
        # Slight couplings may be all that holds some mode, as across closed streamlines.
        if cycle.is_thorough and self._is_thinned and not self._first_error <= 1:
            self._is_thinned = False
            return True
        return False

    def _error(self, operator: Operator, added: Vector | float) -> float:
        assert self._cycle is not None
        recovered = np.empty_like(self._smooth)
        self._cycle.solve(operator.matvec(self._smooth) + added * self._smooth, recovered)
        recovered -= self._smooth
        return float(np.abs(recovered, out=recovered).max())
