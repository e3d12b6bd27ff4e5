"""Restarted flexible GMRES (Saad, 1993), for any K and any, even a varying, preconditioner.

Arnoldi gives K Z = V H with zⱼ = Pⱼ vⱼ, and the iterate z₀ + Z y minimizes ‖β e₁ − H y‖₂. That is
the norm of the true residual V (β e₁ − H y), which therefore needs no product.
Storage: two vectors an iteration, up to the restart.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from ..algebra import Vector, VectorSpace
from .base import NEGLIGIBLE, Ending, KrylovSolver, LinearSystem

_STAGNANT = 0.999  # a cycle that leaves this share of the residual has made no progress
_SMALL = 10_000  # up to this size orthogonalizing twice costs next to nothing


class Gmres(KrylovSolver):
    name = "GMRES"

    def __init__(
        self,
        system: LinearSystem,
        solution: Vector,
        residual: Vector,
        space: VectorSpace,
        restart: int,
        early_restarts: Sequence[tuple[int, float]] = (),
        storage: list[Vector] | None = None,
    ) -> None:
        """Restart after `restart` iterations, or sooner where that loses little.

        Each of `early_restarts` is a length from which a cycle ends, if it has multiplied the
        residual by at most the given rate an iteration.

        `storage` is a list, empty at first, in which solvers hand on their basis one after another.
        Fresh pages are slow to touch.
        """
        super().__init__(system, solution, residual, space)
        size = space.total(residual.size)
        self._restart = restart = min(restart, size)
        self._is_small = size <= _SMALL
        self._early_restarts = early_restarts
        # V and Z. A short basis fits in memory that was freed before; a long one is made on demand.
        self.storage = [] if storage is None else storage
        if not self.storage or self.storage[0].shape[1] != residual.size:
            length = min([restart, *(least + 1 for least, _ in early_restarts)])
            self.storage[:] = [np.empty((rows, residual.size)) for rows in (length + 1, length)]
        self._v, self._z = self.storage
        self._triangle = np.zeros((restart, restart))  # H after the rotations
        self._rotations: list[tuple[float, float]] = []  # (cosine, sine) for each column
        self._rotated: list[float] = []  # β e₁ after the rotations
        self._applied = np.empty(0)  # the y that `solution` holds
        self._cycle_start = self.residual_norm

    def _iterate(self) -> Ending | None:
        if not self._rotations or self._is_cycle_over():
            self._begin_cycle()
        j = len(self._rotations)
        if j == len(self._z):
            self._lengthen_basis()
        self._system.precondition(self._v[j], self._z[j])
        self._system.multiply(self._z[j], self._v[j + 1])
        projections, below = self._space.orthogonalize(self._v[: j + 2], self._is_small)
        if math.isnan(below):
            return Ending.NOT_FINITE
        if below:
            self._space.scale(1 / below, self._v[j + 1], out=self._v[j + 1])
        column = projections.tolist()
        length = math.hypot(*column, below)
        self._tridiagonal.append((column[j], below))

        for i, (cosine, sine) in enumerate(self._rotations):
            upper, lower = column[i], column[i + 1]
            column[i], column[i + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
        diagonal = math.hypot(column[j], below)
        if not diagonal > NEGLIGIBLE * length:
            return Ending.BREAKDOWN
        cosine, sine = column[j] / diagonal, below / diagonal
        column[j] = diagonal
        self._triangle[: j + 1, j] = column
        self._rotations.append((cosine, sine))
        self._rotated[j:] = cosine * self._rotated[j], -sine * self._rotated[j]
        self.residual_norm = abs(self._rotated[-1])

        if j + 1 == self._restart and self.residual_norm > _STAGNANT * self._cycle_start:
            return Ending.STAGNATION
        return None

    def synchronize(self) -> None:
        j = len(self._rotations)
        if j == self._applied.size:
            return
        y = solve_triangular(self._triangle[:j, :j], self._rotated[:j], check_finite=False)
        change = y.copy()
        change[: self._applied.size] -= self._applied
        self._space.add_rows(change, self._z[:j], self.solution)
        self._applied = y
        # β e₁ − H y is the last rotated entry, rotated back.
        weights, carry = np.empty(j + 1), self._rotated[j]
        for i, (cosine, sine) in reversed(list(enumerate(self._rotations))):
            weights[i + 1], carry = cosine * carry, -sine * carry
        weights[0] = carry
        self._space.add_rows(weights, self._v[: j + 1], self.residual, add=False)

    def _lengthen_basis(self) -> None:
        for index, rows in enumerate([self._restart + 1, self._restart]):
            short = self.storage[index]
            self.storage[index] = np.empty((rows, short.shape[1]))  # only written rows take memory
            self.storage[index][: len(short)] = short
            self._v, self._z = self.storage

    def _is_cycle_over(self) -> bool:
        length = len(self._rotations)
        return length == self._restart or any(
            length >= least and self.residual_norm <= rate**length * self._cycle_start
            for least, rate in self._early_restarts
        )

    def _begin_cycle(self) -> None:
        self.synchronize()
        self._tridiagonal.clear()
        if self._rotations:
            self._cycle_start = self._space.norm(self.residual)
        self._space.scale(1 / self._cycle_start, self.residual, out=self._v[0])
        self._rotations, self._rotated, self._applied = [], [self._cycle_start], np.empty(0)
