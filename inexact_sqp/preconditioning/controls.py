"""Solves with the control's cost where it is only an operator, or only a block of the Hessian."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..algebra import ASSEMBLY, Csr, Operator, Product, Vector, VectorSpace, compressed, gain
from ..solves import Budget, Inverse, Solves, solve_into, solved
from .matrices import entries_of, positive

# Overwrites a vector with its image. The inverse of a matrix does so for each row of an array too.
Transform: TypeAlias = Callable[[Vector], None]

COST_ACCURACY = 0.06  # of solves with a matrix R, which matter less than those with c_y
_ACCURACY, _MOST_ITERATIONS = 1e-4, 1000  # of conjugate gradients
LIKE_MASS = 3  # the most by which a rough vector's energy may exceed its lumped form's
DEFINITE = 1e-10  # the share of the diagonal that is added, since a seminorm is singular


def division(divisor: Vector | float, space: VectorSpace) -> Transform:
    def solve(v: Vector) -> None:
        if isinstance(divisor, np.ndarray):
            v /= divisor
        else:
            space.scale(1 / divisor, flat := v.reshape(-1), out=flat)

    return solve


def in_place(solves: Solves, factor: float = 1.0) -> Transform:
    return lambda v: solve_into(solves, factor * v, v)


class OpaqueCost:
    """A symmetric operator, and the diagonal that two products suggest for it."""

    def __init__(self, product: Product, size: int, space: VectorSpace) -> None:
        self._product, self._space = product, space
        sums, probe = product(np.ones(size)), space.probe(size)
        image = product(probe)
        self.size = space.norm(image) / space.norm(probe)
        self.energy = space.dot(probe, image)
        lumped = space.dot(probe, sums * probe)
        self.is_like_mass = space.least(sums) > 0 and self.energy < LIKE_MASS * lumped
        self.diagonal = compressed(sums) if self.is_like_mass else self.size
        self.is_diagonal = space.norm(image - self.diagonal * probe) <= ASSEMBLY * space.norm(image)

    def inverse(self, factor: float, added: Vector | float, iterates: bool = True) -> Transform:
        """Of factor · operator + diag(added)."""
        space = self._space
        scaling = division(factor * self.diagonal + added, space)
        if self.is_diagonal or not iterates:
            return scaling

        def conjugate_gradients(v: Vector) -> None:
            residual, direction, first, last = v.copy(), np.zeros_like(v), 0.0, 1.0
            v.fill(0)
            for iteration in range(_MOST_ITERATIONS):
                scaling(step := residual.copy())
                square = space.dot(residual, step)
                if not square > _ACCURACY**2 * (first := first or square):
                    return
                direction, last = step + square / last * direction, square
                image = factor * self._product(direction) + added * direction
                if not (curvature := space.dot(direction, image)) > 0:
                    space.axpy(float(iteration == 0), step, v)
                    return
                space.axpy(square / curvature, direction, v)
                space.axpy(-square / curvature, image, residual)

        return conjugate_gradients


class HessianCost:
    """W_uu in place of a regularization that was not given, during one solve.

    Away from a solution the constraints' curvature can make it indefinite. The last block that
    was not then stands in, or else a diagonal.
    """

    def __init__(self, states: int, space: VectorSpace, budget: Budget) -> None:
        self._states, self._space = states, space
        # For solves without a barrier, and with one.
        self._inverses = [Inverse(budget, None, COST_ACCURACY) for _ in range(2)]
        self._definite: Operator | None = None

    def entries(self) -> Csr | None:
        """Of the last block that was definite, unless that is diagonal or an operator."""
        return None if self._definite is None else sparse.csr_array(self._definite.matrix)

    def at(
        self, hessian: Operator, shift: float, is_cheap: bool = True
    ) -> Callable[[Vector | None], Transform]:
        """barrier -> about (W_uu + shift·I + diag(barrier))⁻¹. `is_cheap` is of W's products."""
        m, space = self._states, self._space
        matrix = entries_of(hessian) if space.ranks == 1 else None
        if matrix is None:
            return self._from_products(hessian, shift, is_cheap)
        block = sparse.csr_array(matrix[m:, m:])
        sizes = positive(np.asarray(abs(matrix).sum(axis=1)))[m:]
        diagonal = block.diagonal()
        if is_diagonal := block.nnz == np.count_nonzero(diagonal):
            sizes = np.where(diagonal > 0, diagonal, sizes)
        elif self._is_definite(given := Operator(block, block.shape, hessian.name)):
            self._definite = given
        if is_diagonal or (kept := self._definite) is None:
            return lambda barrier: division(sizes + _sum(shift, barrier), space)

        def inverse(barrier: Vector | None) -> Transform:
            added = DEFINITE * kept.diagonal() + _sum(shift, barrier)
            return in_place(self._inverses[barrier is not None].fit(kept, added))

        return inverse

    def _is_definite(self, block: Operator) -> bool:
        """As far as a constant and the solution for a rough source show."""
        diagonal, source = block.diagonal(), self._space.probe(block.shape[0])
        total = block.matvec(np.ones(source.size)).sum()
        if not (diagonal > 0).all() or total < -DEFINITE * diagonal.sum():
            return False
        solves = self._inverses[0].fit(block, DEFINITE * diagonal)
        return self._space.dot(source, solved(solves, source.copy())) > 0

    def _from_products(
        self, hessian: Operator, shift: float, is_cheap: bool
    ) -> Callable[[Vector | None], Transform]:
        m, space, size = self._states, self._space, hessian.shape[0]
        cost = OpaqueCost(lambda u: hessian.matvec(np.append(np.zeros(m), u))[m:], size - m, space)
        if not cost.size:  # the control is free
            scale = gain(hessian.matvec, space.probe(size), space) + shift or 1.0
            return lambda barrier: division(_sum(scale, barrier), space)
        iterates = is_cheap and not cost.is_like_mass
        return lambda barrier: cost.inverse(1.0, _sum(shift, barrier), iterates)


def _sum(shift: float, barrier: Vector | None) -> Vector | float:
    return shift if barrier is None else shift + barrier
