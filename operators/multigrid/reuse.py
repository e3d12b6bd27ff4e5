"""Keeps a hierarchy from one outer iteration to the next, for as long as it still works."""

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator

from .cycle import Multigrid
from .hierarchy import Coarsening

_LARGEST_DRIFT = 0.5


class ReusedMultigrid:
    """A set-up costs dozens of cycles, and finding out that none is needed costs one.

    The cycle B of an old matrix A₀ works for A while B (A − A₀) is small. That is measured on
    a smooth vector, and for rough vectors on the diagonal.
    """

    def __init__(self, coarsening: Coarsening | None) -> None:
        self._coarsening = coarsening
        self._cycle: Multigrid | None = None

    def fit(self, operator: Operator, diagonal: Vector | None = None) -> Multigrid:
        """A cycle for operator + diag(diagonal)."""
        assert operator.matrix is not None
        added = 0.0 if diagonal is None else diagonal
        entries = operator.matrix.diagonal() + added
        if (
            self._cycle
            and (np.abs(entries - self._entries) <= _LARGEST_DRIFT * np.abs(self._entries)).all()
        ):
            change = operator.matvec(self._smooth) + added * self._smooth - self._image
            if np.abs(self._cycle.solve(change)).max() <= _LARGEST_DRIFT:
                return self._cycle
        self._cycle = None  # free it first
        cycle = Multigrid(operator.matrix, operator.name, diagonal, self._coarsening)
        smooth = cycle.solve(np.sign(entries))
        self._smooth: Vector = smooth / (np.abs(smooth).max() or 1.0)
        self._image: Vector = operator.matvec(self._smooth) + added * self._smooth
        self._entries: Vector = entries
        self._cycle = cycle
        return cycle
