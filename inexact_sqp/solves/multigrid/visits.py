"""The kernels of a visit to a compiled level, on one vector, on pairs, or on interleaved ones."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from ...algebra import Vector
from ...compiled.interleaved import entry, minus, put
from ...compiled.jit import kernel, piece
from ...compiled.kernels import Indices
from ...compiled.team import Edges, partition, spread
from .colours import ABOVE, BELOW
from .lanes import LANES, Pairs
from .sliced import Diagonal, Sliced, multiply

_LOWER, _UPPER, _WHOLE = (BELOW, BELOW), (ABOVE, ABOVE), (BELOW, ABOVE)


class Matrices(NamedTuple):
    triangles: Sliced  # −(L + U)
    edges: Edges  # its slices for each thread
    outer: tuple[Indices, Indices, Vector]  # O as (rows, columns, values)
    prolongation: Sliced
    restriction: Sliced  # with the columns that the cycle needs BELOW


@kernel
def descend(level: Matrices, d: Diagonal, b: Any, x: Any, residual: Any, coarse: Any) -> None:
    spread(_sweep_forward, level.edges, (level.triangles, d, b, x, residual))
    _subtract_outer(*level.outer, x, residual)
    _transfer(level.restriction, _LOWER, residual, b[:0], _identity(d), coarse)


@kernel
def ascend(level: Matrices, d: Diagonal, b: Any, x: Any, correction: Any) -> None:
    _transfer(level.prolongation, _LOWER, correction, x, _identity(d), x)
    _subtract_outer(*level.outer, x, b)
    spread(_sweep_backward, level.edges, (level.triangles, d, b, x))


@kernel
def subtract_product(level: Matrices, d: Diagonal, x: Any, b: Any) -> None:
    spread(_subtract_inner, level.edges, (level.triangles, d, x, b))
    _subtract_outer(*level.outer, x, b)


@kernel
def restrict(level: Matrices, d: Diagonal, v: Any, coarse: Any) -> None:
    _transfer(level.restriction, _WHOLE, v, v[:0], _identity(d), coarse)


@kernel
def add_diagonal(rows: Indices, inverses: Vector, change: Vector) -> None:
    spread(_add_diagonal, partition(rows.size, 2 * rows.size), (rows, inverses, change))


@piece
def _add_diagonal(start: int, stop: int, rows: Indices, inverses: Vector, change: Vector) -> None:
    for k in range(np.uint64(start), np.uint64(stop)):
        total = (1 / inverses[k] if inverses[k] else 0.0) + change[rows[k]]
        inverses[k] = 1 / total if total else 0.0


@kernel
def set_coupling(rows: Indices, coupling: Pairs, d: Diagonal) -> None:
    spread(_set_coupling, partition(rows.size, 2 * rows.size), (rows, coupling, d))


@piece
def _set_coupling(start: int, stop: int, rows: Indices, coupling: Pairs, d: Diagonal) -> None:
    for k in range(np.uint64(start), np.uint64(stop)):
        d.coupling[k] = d.scales[k] * coupling[rows[k]]


@piece
def _identity(like: Diagonal) -> Diagonal:
    return Diagonal(like.scales[:0], like.coupling[:0])


@piece
def _transfer(
    matrix: Sliced, sides: tuple[int, int], x: Any, b: Any, d: Diagonal, out: Any
) -> None:
    work = 2 * (LANES * int(matrix.pointers[sides[1], -1]) + matrix.rows.size)
    spread(multiply, partition(matrix.rows.size // LANES, work), (matrix, sides, x, b, d, out))


@piece
def _sweep_forward(
    start: int, stop: int, matrix: Sliced, d: Diagonal, b: Any, x: Any, residual: Any
) -> None:
    """x = (D + L)⁻¹ b, and residual = −U x."""
    multiply(start, stop, matrix, _LOWER, x, b, d, x)
    multiply(start, stop, matrix, _UPPER, x, b[:0], _identity(d), residual)


@piece
def _sweep_backward(start: int, stop: int, matrix: Sliced, d: Diagonal, b: Any, x: Any) -> None:
    """x = (D + U)⁻¹ (b − L x)."""
    multiply(stop - 1, start - 1, matrix, _WHOLE, x, b, d, x)


@piece
def _subtract_inner(start: int, stop: int, matrix: Sliced, d: Diagonal, x: Any, b: Any) -> None:
    """b −= (D + L + U) x."""
    multiply(start, stop, matrix, _WHOLE, x, b, _identity(d), b)
    for k in range(start * LANES, stop * LANES):
        i = matrix.rows[k]
        if d.scales[k] and (k % LANES == 0 or i != matrix.rows[k - 1]):
            put(b, i, minus(entry(b, i), 1 / d.scales[k], entry(x, i)))
            _subtract_coupling(d, k, x, b, i)


def _subtract_coupling(d: Diagonal, k: int, x: Any, b: Any, i: int) -> None:
    """b −= [[0, p], [q, 0]] x / scale, for a pair."""
    p, q = d.coupling[k].real, d.coupling[k].imag
    b[i] -= complex(p * x[i].imag, q * x[i].real) * (1 / d.scales[k])


@overload(_subtract_coupling, strict=False)  # type: ignore[untyped-decorator]
def _only_for_pairs(d: Diagonal, k: int, x: Any, b: Any, i: int) -> Any:
    return _subtract_coupling if x.dtype == numba.complex128 else lambda d, k, x, b, i: None


@piece
def _subtract_outer(rows: Indices, columns: Indices, values: Vector, x: Any, out: Any) -> None:
    for k in range(values.size):
        put(out, rows[k], minus(entry(out, rows[k]), values[k], entry(x, columns[k])))
