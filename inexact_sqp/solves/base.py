"""What all approximate inverses share: their interface, their matrix and their budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..algebra import Csr, Indices, Operator, Vector, VectorSpace
from ..compiled.switch import ROW

_SAMPLE = 300  # rows, from which the kind of a matrix is told


class Solves(Protocol):
    """Approximate solves with a matrix and its transpose, which may overwrite b.

    Those with a true `takes_rows` solve for all rows of a contiguous array at once.
    """

    def solve(self, b: Vector, out: Vector) -> None: ...

    def solve_transposed(self, b: Vector, out: Vector) -> None: ...


class OwnSolves:
    def __init__(self, inverse: Operator) -> None:
        self.solve, self.solve_transposed = inverse.apply, inverse.apply_transposed


@dataclass(frozen=True)
class Budget:
    """What factorizations may take. `poll` raises if the solve has to end."""

    time_left: Callable[[], float] = lambda: math.inf
    poll: Callable[[], None] = lambda: None
    memory: float = 2 << 30  # bytes, for all factors of one matrix

    def allows(self, size: float, seconds: float) -> bool:
        """Half of the time is kept for using the factors."""
        return size <= self.memory and seconds <= self.time_left() / 2


class System:
    """operator + diag(added), where the sum is formed only if it is asked for."""

    def __init__(self, operator: Operator, added: Vector | None = None) -> None:
        self.operator, self.added, self.size = operator, added, operator.shape[0]

    @classmethod
    def of(cls, matrix: Csr, name: str) -> "System":
        return cls(Operator(matrix, matrix.shape, name))

    def product(self, v: Vector, transposed: bool = False) -> Vector:
        image = self.operator.rmatvec(v) if transposed else self.operator.matvec(v)
        if self.added is not None:
            image += self.added * v
        return image

    @cached_property
    def space(self) -> VectorSpace:
        """Compiled whenever the products are."""
        return VectorSpace(max(self.size, self.stored.nnz // ROW))

    @cached_property
    def diagonal(self) -> Vector:
        entries = self.operator.diagonal()
        return entries if self.added is None else entries + self.added

    @cached_property
    def stored(self) -> Csr:
        """The operator's matrix, perhaps the user's own arrays."""
        return sparse.csr_array(self.operator.matrix)

    def fixed_rows(self) -> Indices:
        """Those with nothing beside the diagonal, as a Dirichlet condition leaves them."""
        if self.operator.matrix is None:
            return np.empty(0, np.intp)
        matrix = self.stored
        ends = matrix.indptr
        if not matrix.data.all():
            ends = np.append(0, np.cumsum(matrix.data != 0))[ends]
        return np.flatnonzero(np.diff(ends) == 1)

    def assembled(self) -> Csr:
        """A copy of the sum, without duplicates or zeros."""
        added = np.zeros(self.size) if self.added is None else self.added
        matrix = self.stored + sparse.diags_array(added, format="csr")
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def sample(self) -> tuple[Indices, Any]:
        """Some rows' numbers, and the operator's entries in them as a COO array."""
        rows = np.unique(np.random.default_rng(0).integers(self.size, size=_SAMPLE))
        return rows, self.stored[rows].tocoo()


def nonzero(diagonal: Vector) -> Vector:
    """With the largest size in place of each zero."""
    return np.where(diagonal != 0, diagonal, np.abs(diagonal).max(initial=0.0) or 1.0)


def solved(solves: Solves, b: Vector, transposed: bool = False) -> Vector:
    """In a new array, for a vector or for each row of an array. This may overwrite b."""
    solve_into(solves, b, out := np.empty(b.shape), transposed)
    return out


def solve_into(solves: Solves, b: Vector, out: Vector, transposed: bool = False) -> None:
    solve = solves.solve_transposed if transposed else solves.solve
    if b.ndim == 1 or getattr(solves, "takes_rows", False):
        solve(b, out)
    else:
        for row, solution in zip(b, out, strict=True):
            solve(row, solution)


class SmoothProbe:
    """The solution for a source, and the share of it that solves fail to recover."""

    def __init__(self, solves: Solves, system: System, is_diffusive: bool) -> None:
        """A uniform source gives a diffusion's smoothest mode, but leaves a fluid at rest."""
        self._weights = None if is_diffusive else np.sqrt(np.abs(system.diagonal))
        if self._weights is None:
            source = np.sign(system.diagonal)
        else:
            self._weights += not self._weights.any()
            source = self._weights * np.random.default_rng(0).standard_normal(system.size)
        self._smooth = solved(solves, source)
        self._smooth /= self._size(self._smooth.copy()) or 1.0
        self._checksum, self._error = math.nan, math.nan
        self.first_error = self.error(solves, system)

    def error(self, solves: Solves, system: System) -> float:
        """It is measured again only if the matrix has changed."""
        image = system.product(self._smooth)
        if (checksum := system.space.dot(image, image)) != self._checksum:
            recovered = solved(solves, image)
            recovered -= self._smooth
            self._checksum, self._error = checksum, self._size(recovered)
        return self._error

    def _size(self, v: Vector) -> float:
        """This overwrites v."""
        if self._weights is not None:
            v *= self._weights
        return float(np.abs(v, out=v).max())


class Built(NamedTuple):
    solves: Solves
    name: str  # in words, for the user
    is_exact: bool = False
    is_accurate: bool = True  # as was asked for
    probe: SmoothProbe | None = None  # if one has been made
