"""Whether to precondition, and how. Problems that are easy without it are left alone."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..checks import Vector
from ..linear import InPlaceOperator
from .blocks import Blocks, Csr, Solve
from .direct import Shape, factorized
from .multilevel import StateEquation, is_network, range_space

if TYPE_CHECKING:
    from ..evaluation import Point

_SMALL = 2000  # up to this n + m, GMRES without restarts needs no help, and sees saddle points
_LONG_STEP = 200  # products with A, without a preconditioner
_PATIENCE = 60  # iterations with multigrid, before a factorization takes over


class AutomaticPreconditioner:
    """The choice for one solve. It can only move on: from none, to multigrid, to LU."""

    def __init__(self) -> None:
        self._method: Callable[[Blocks], Solve] | None = None
        self._can_factorize = False
        self._products: int | None = None  # with A, before the last step
        self._blocks: Blocks | None = None
        self._multipliers = np.empty(0)  # those of W in the blocks
        self._plain: Solve | None = None  # without a shift, which a step may ask for twice

    @property
    def is_active(self) -> bool:
        return self._blocks is not None

    def prepare(self, point: "Point") -> None:
        """Decide for the step from this point."""
        if not point.m or point.n + point.m <= _SMALL:
            return
        before, self._products = self._products, point.evaluator.counts.jacobian_products
        was_long = before is not None and self._products - before >= _LONG_STEP
        if self._method or before is None or was_long:
            self._read(point)
        if self._blocks and not self._method:
            self._method = self._choose(point, self._blocks, was_long)
        if not self._method:
            self._blocks = None

    def __call__(self, point: "Point", shift: float, diagonal: Vector | None) -> InPlaceOperator:
        if point.multipliers is not self._multipliers:  # they were reset
            self._read(point)
        blocks, uses = self._blocks, 0
        assert blocks
        assert self._method
        if shift or diagonal is not None:
            blocks = blocks.modified(shift, point.evaluator.metric, diagonal)
            self._plain = None
            solve = self._method(blocks)
        else:
            solve = self._plain = self._plain or self._method(blocks)

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            nonlocal solve, uses
            uses += 1
            with np.errstate(over="ignore", invalid="ignore"):
                result = solve(v)
            is_failing = uses > _PATIENCE or not np.isfinite(result).all()
            if is_failing and self._can_factorize and self._method is not factorized:
                self._method, self._plain = factorized, None  # flexible GMRES carries on with it
                solve = factorized(blocks)
                result = solve(v)
            out[:] = factor * result + (out if add else 0.0)

        return InPlaceOperator((point.n + point.m,) * 2, apply)

    def _read(self, point: "Point") -> None:
        self._blocks = self._plain = None  # free them first
        self._blocks, self._multipliers = Blocks.at(point), point.multipliers

    def _choose(
        self, point: "Point", blocks: Blocks, was_long: bool
    ) -> Callable[[Blocks], Solve] | None:
        is_hard = _is_ill_conditioned(blocks.jacobian)
        if not (is_hard or (was_long and blocks.is_exact)):
            return None
        shape = Shape.of(blocks)
        self._can_factorize = shape.can_be_factorized
        if is_hard and shape.is_mesh and not shape.is_narrow:
            if is_network(blocks):
                return range_space
            sides = point.evaluator.constraint_bounds
            is_equality = sides.lower == sides.upper if sides else np.ones(point.m, dtype=bool)
            if state_equation := StateEquation.find(blocks, is_equality):
                return state_equation
        return factorized if self._can_factorize else None


def _is_ill_conditioned(jacobian: Csr) -> bool:
    """Whether conjugate gradients on A Aᵀ are slow. A lack of rank alone does not slow them."""
    matrix = jacobian / (abs(jacobian).max() or 1.0)
    size = matrix.shape[0]
    normal = LinearOperator((size, size), lambda v: matrix @ (matrix.T @ v), dtype=float)
    probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
    return bool(cg(normal, matrix @ probe, rtol=1e-4, maxiter=30)[1])
