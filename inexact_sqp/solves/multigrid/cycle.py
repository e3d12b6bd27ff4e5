"""The cycle: one Gauss-Seidel sweep down, coarse points first, and one up in reverse order.

That order makes the cycle symmetric for a symmetric matrix, and makes the same cycle on the
transposed levels its exact transpose for any other.
"""

from functools import partial
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from ...algebra import Vector, new_like, trim_heap
from ...compiled.deadline import check_time
from ...compiled.switch import load_kernels
from ..lifting import lifted
from . import hierarchy
from .aggregation import Aggregation
from .hierarchy import Coarsening, Stage

_LEAST_REVISITED = 3000  # entries; below this, calls cost more than arithmetic
_FEWER, _SET_UP = 8, 30  # entries on a revisited level, as a divisor; a set-up's bytes an entry
_CONVECTIVE = 0.05  # the skewness at a cell Péclet number of about 0.5


class Level(Protocol):
    def descend(self, b: Vector, x: Vector, transposed: bool) -> Vector:
        """Sweep forward from zero into x, and return the restricted residual."""

    def ascend(self, b: Vector, x: Vector, correction: Vector, transposed: bool) -> None:
        """Add the prolonged correction to x and sweep backward. This may overwrite b."""

    def subtract_product(self, x: Vector, b: Vector, transposed: bool) -> None:
        """b -= A x."""

    def restrict(self, v: Vector) -> Vector: ...

    def add_diagonal(self, change: Vector) -> None: ...


def compiled_levels(matrix: Any) -> ModuleType | None:
    """The module of compiled levels, if this matrix is to get those."""
    return load_kernels(
        "inexact_sqp.solves.multigrid.compiled", matrix.shape[0], getattr(matrix, "nnz", 0)
    )


def coarsening_kernels(matrix: Any) -> ModuleType | None:
    module = "inexact_sqp.solves.multigrid.coarsening_kernels"
    return load_kernels(module, matrix.shape[0], getattr(matrix, "nnz", 0))


class Multigrid:
    """One cycle as an approximate inverse of matrix + diag(diagonal). It keeps its own copy."""

    def __init__(
        self,
        matrix: Any,
        name: str,
        diagonal: Vector | None = None,
        coarsening: Coarsening | None = None,
        thorough: bool = False,
        thinned: bool = True,
        aggregation: Aggregation | None = None,
        divides_rows: bool = False,
        most_levels: int = hierarchy.MOST_LEVELS,
    ) -> None:
        """Classical coarsening, unless the user's `coarsening` or an `aggregation` is given.

        Dividing the rows by their diagonal entries undoes a scaling that spoils symmetry.
        """
        from .pyamg_level import PyamgLevel
        from .ruge_stuben import coarsen

        compiled = compiled_levels(matrix)
        kernels = coarsening_kernels(matrix)
        self.is_compiled = self.takes_rows = compiled is not None
        make_level = compiled.CompiledLevel if compiled else PyamgLevel
        trim_heap(_SET_UP * getattr(matrix, "nnz", 0))
        only_reads = compiled is not None and coarsening is None
        matrix, self._factors = hierarchy.normalized(
            matrix, name, diagonal, only_reads, divides_rows
        )
        matrix, self.lifting = lifted(matrix, self._factors)
        # A user's coarsening may refer to the rows by number.
        self._order = None if coarsening else hierarchy.local_order(matrix)
        if self._order is not None:
            matrix = matrix[self._order][:, self._order]
            matrix.sort_indices()
            if aggregation:
                aggregation.renumber(self._order)
        check_time()
        skewness = hierarchy.skewness(matrix)
        symmetric = bool((skewness <= hierarchy.ROUNDED).all())
        convective = not symmetric and float(np.median(skewness)) > _CONVECTIVE
        del skewness
        if not (symmetric or aggregation) and matrix.shape[0] > hierarchy.COARSEST:
            matrix = hierarchy.upwinded(matrix)
        self.is_thorough, self.is_symmetric = thorough or convective, symmetric
        self.is_scalar = not aggregation  # one unknown a node, so that diagonals can be lumped
        step: hierarchy.Step = partial(
            coarsen, thorough=thorough, convective=convective, thinned=thinned, kernels=kernels
        )
        step = aggregation or (hierarchy.steps_of(coarsening) if coarsening else step)
        stages = hierarchy.stages(matrix, step, most_levels)
        del matrix
        self.levels: list[Level] = []
        entries = []
        while isinstance(stage := next(stages), Stage):
            check_time()
            self.levels.append(make_level(stage, symmetric))
            entries.append(stage.matrix.nnz)
            del stage  # frees it before the next is made
            check_time()
        self.coarsest, self.inverse = stage, hierarchy.dense_inverse(stage)
        # Aggregation's cycles are repeated as a whole, which serves better.
        self._revisited = set() if aggregation else _revisited_depths(entries)

    def solve(self, b: Vector, out: Vector) -> None:
        """out ≈ A⁻¹ b. This overwrites b."""
        if self.lifting:
            self.lifting.lift(b)
        if self._factors is not None:
            b *= self._factors
        self._ordered_cycle(b, out, transposed=False)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        """out ≈ A⁻ᵀ b. This overwrites b."""
        self._ordered_cycle(b, out, transposed=True)
        if self._factors is not None:
            out *= self._factors
        if self.lifting:
            self.lifting.lift_transposed(out)

    def add_diagonal(self, change: Vector) -> None:
        """Follow a change of the diagonal for less than a cycle, by lumping it on coarse levels."""
        change = self.in_own_terms(change)
        for level in self.levels:
            level.add_diagonal(change)
            change = level.restrict(change)
        self.coarsest += np.diag(change)
        self.inverse = hierarchy.dense_inverse(self.coarsest)

    def in_own_terms(self, rows: Any) -> Any:
        """A value for each row, scaled and numbered as the finest level's rows are."""
        if self._factors is not None:
            rows = self._factors * rows
        return rows if self._order is None else rows[self._order]

    def _ordered_cycle(self, b: Vector, x: Vector, transposed: bool) -> None:
        if b.ndim > 1:
            self._cycle_on_rows(b, x, transposed)
        elif self._order is None:
            self._cycle(0, b, x, transposed)
        else:
            self._cycle(0, b.take(self._order), b, transposed)
            x[self._order] = b

    def _cycle_on_rows(self, b: Vector, x: Vector, transposed: bool) -> None:
        from ...compiled import interleaved

        order, factors = interleaved.AS_THEY_ARE
        numbering = order if self._order is None else self._order.astype(np.intp), factors
        block, solution = np.empty((2, b.shape[1]), interleaved.BLOCK)
        for first in range(0, len(b), interleaved.WIDTH):
            check_time()
            rows = slice(first, first + interleaved.WIDTH)
            interleaved.interleave(b[rows], numbering, interleaved.numbers_of(block))
            self._cycle(0, block, solution, transposed)
            interleaved.separate(x[rows], numbering, interleaved.numbers_of(solution))

    def _cycle(self, depth: int, b: Any, x: Any, transposed: bool) -> None:
        """On vectors, on pairs or on interleaved vectors."""
        if depth == len(self.levels):
            inverse = self.inverse.T if transposed else self.inverse
            if inverse.size:
                columns, out = (v.view(np.float64).reshape(len(inverse), -1) for v in (b, x))
                np.matmul(inverse, columns, out=out)
            return
        level = self.levels[depth]
        coarse_b = level.descend(b, x, transposed)
        correction = new_like(coarse_b, coarse_b.size)
        if depth + 1 in self._revisited:
            self._cycle(depth + 1, coarse_b.copy(), correction, transposed)
            self.levels[depth + 1].subtract_product(correction, coarse_b, transposed)
            remainder = np.empty_like(coarse_b)
            self._cycle(depth + 1, coarse_b, remainder, transposed)
            numbers = correction.view(np.float64)
            numbers += remainder.view(np.float64)
        else:
            self._cycle(depth + 1, coarse_b, correction, transposed)
        level.ascend(b, x, correction, transposed)


def _revisited_depths(entries: list[int]) -> set[int]:
    """The levels to solve twice on, so that errors do not add up with depth as the mesh grows.

    Each has an eighth of the entries of the one before, which keeps the extra work small.
    """
    depths: set[int] = set()
    above = entries[0] if entries else 0
    for depth, count in enumerate(entries):
        if _LEAST_REVISITED * 2 ** len(depths) <= count <= above / _FEWER:
            depths.add(depth)
            above = count
    return depths
