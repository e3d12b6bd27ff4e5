"""The nested spaces of a classical coarsening, for projections of other matrices onto them."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra import Csr, Vector
from ...compiled.deadline import check_time
from ..lifting import lifted
from . import hierarchy
from .cycle import coarsening_kernels


class Spaces:
    """Level 0 is the matrix's own. A matrix that does not coarsen has no other.

    Attributes:
        sizes: The number of unknowns on each level.
        matrices: The Galerkin matrix of each level with at most `largest` unknowns, or None.
        weights: Of the rows, if their signs differ. The Galerkin matrices are those of the
            weighted rows, up to one factor.
    """

    def __init__(self, source: Any, name: str, largest: float) -> None:
        from .ruge_stuben import coarsen

        matrix, factors = hierarchy.normalized(source, name, None, True, False)
        matrix, _ = lifted(matrix, factors)
        self.weights = factors if isinstance(factors, np.ndarray) else None
        unit = factors if isinstance(factors, float) else 1.0
        kernels = coarsening_kernels(matrix)
        step = partial(coarsen, thorough=False, convective=False, thinned=True, kernels=kernels)
        self._steps: list[Csr] = []
        self.matrices: list[Csr | None] = []
        self.sizes: list[int] = []
        for stage in hierarchy.stages(matrix, step, hierarchy.MOST_LEVELS):
            check_time()
            own = stage.matrix if isinstance(stage, hierarchy.Stage) else sparse.csr_array(stage)
            self.sizes.append(own.shape[0])
            self.matrices.append(own / unit if own.shape[0] <= largest else None)
            if not isinstance(stage, hierarchy.Stage) or not stage.prolongation.shape[1]:
                break
            self._steps.append(sparse.csr_array(stage.prolongation))

    def prolongation(self, depth: int) -> Csr:
        """From that level to level 0."""
        if not depth:
            return sparse.eye_array(self.sizes[0], format="csr")
        product = self._steps[depth - 1]
        for step in reversed(self._steps[: depth - 1]):
            product = step @ product
        return product

    def prolonged(self, v: Vector, depth: int) -> Vector:
        for step in reversed(self._steps[:depth]):
            v = step @ v
        return v

    def restricted(self, v: Vector, depth: int) -> Vector:
        for step in self._steps[:depth]:
            v = step.T @ v
        return v


def projected(left: Csr, matrix: Csr, right: Csr) -> Csr:
    """left · matrix · right, where the outer two are a restriction and a prolongation."""
    check_time()
    if kernels := coarsening_kernels(matrix):
        return kernels.triple_product(left, matrix, right)
    return sparse.csr_array((left @ matrix) @ right)
