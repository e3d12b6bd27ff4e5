"""One cycle for two fields that share a matrix A and are coupled point by point.

    [ A        diag(p) ]
    [ diag(q)  A       ]        with p q ≤ 0, and neither all zero

Smoothing is collective: a sweep solves for both unknowns of a point at once, which keeps the
cycle's rate however strong the coupling is. That is lumped on coarse levels, so A's own levels
serve, and each of their entries is read once for both fields. This imports numba.
"""

import copy
import math
from typing import Any

import numpy as np

from ...algebra import Vector, new_vector
from ...compiled.jit import kernel, piece
from ...compiled.team import partition, spread
from .compiled import CompiledLevel
from .cycle import Multigrid
from .lanes import Pairs


class CoupledCycle:
    def __init__(self, cycle: Multigrid, p: Vector, q: Vector) -> None:
        vectors: list[Any] = [new_vector(2 * p.size).view(np.complex128) for _ in range(2)]
        self._b, self._x = vectors
        # The second field is scaled to make p and q alike, so that single precision holds both.
        sizes = [math.sqrt(max(v.max(), -v.min())) for v in (p, q)]
        self._unit = sizes[1] / sizes[0]
        _move(p, q, self._b, (self._unit, 1 / self._unit), True)
        coupling = cycle.in_own_terms(self._b)
        levels = []
        for level in cycle.levels:
            assert isinstance(level, CompiledLevel)
            levels.append(level.coupled(coupling))
            coupling = level.restrict(coupling)
        self._cycle = copy.copy(cycle)
        self._lifting, self._cycle.lifting = cycle.lifting, None
        self._cycle.levels, self._cycle.inverse = [*levels], _inverse(cycle.coarsest, coupling)

    def solve(self, first: Vector, second: Vector, out: tuple[Vector, Vector]) -> None:
        """From two right-hand sides to the two fields, which may overwrite them."""
        if self._lifting:  # then the second field's matrix is Aᵀ, and p is 0 in Dirichlet rows
            self._lifting.lift(first)
        _move(first, second, self._b, (1.0, 1 / self._unit), True)
        self._cycle.solve(self._b, self._x)
        _move(*out, self._x, (1.0, self._unit), False)
        if self._lifting:
            self._lifting.lift_transposed(out[1])


def _inverse(matrix: Vector, coupling: Pairs) -> Vector:
    """For pairs laid end to end. `pinv` is ten times slower, and this is made at every step."""
    whole = np.kron(matrix, np.eye(2))
    places = np.arange(len(whole))
    whole[places, places ^ 1] = coupling.view(np.float64)
    try:
        return np.linalg.inv(whole)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(whole)


@kernel
def _move(first: Vector, second: Vector, pairs: Pairs, factors: Any, is_joining: bool) -> None:
    edges = partition(pairs.size, 2 * pairs.size)
    spread(_move_part, edges, (first, second, pairs, factors, is_joining))


@piece
def _move_part(
    start: int,
    stop: int,
    first: Vector,
    second: Vector,
    pairs: Pairs,
    factors: Any,
    is_joining: bool,
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        if is_joining:
            pairs[i] = complex(factors[0] * first[i], factors[1] * second[i])
        else:
            first[i], second[i] = factors[0] * pairs[i].real, factors[1] * pairs[i].imag
