"""The vector operations of `VectorSpace` in NumPy and BLAS."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]

# Temporaries of this size stay in cache, and OpenBLAS does not wake its spinning threads for it.
_CHUNK = 8192


def dot(x: Vector, y: Vector) -> float:
    return float(np.vdot(x, y) if x.size <= _CHUNK else dots(x[np.newaxis], y)[0])


def dots(rows: Vector, x: Vector) -> Vector:
    whole = x.size - x.size % _CHUNK
    chunks = rows[:, :whole].reshape(len(rows), -1, _CHUNK)
    with np.errstate(over="ignore", invalid="ignore"):  # callers look for inf and NaN
        parts = np.vecdot(chunks, x[:whole].reshape(-1, _CHUNK))
        return np.asarray(parts.sum(axis=1) + np.vecdot(rows[:, whole:], x[whole:]))


def scale(a: float, x: Vector, out: Vector) -> None:
    np.multiply(x, a, out=out)


def axpy(a: float, x: Vector, y: Vector) -> None:
    for start in range(0, x.size, _CHUNK):
        y[start : start + _CHUNK] += a * x[start : start + _CHUNK]


def combine(a: float, x: Vector, b: float, y: Vector, out: Vector) -> None:
    for start in range(0, x.size, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        np.add(a * x[chunk], b * y[chunk], out=out[chunk])


def multiply(a: float, diagonal: Vector, x: Vector, out: Vector, add: bool) -> None:
    for start in range(0, x.size, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        (axpy if add else scale)(a, diagonal[chunk] * x[chunk], out[chunk])


@np.errstate(over="ignore", invalid="ignore")  # callers look for inf and NaN
def add_rows(weights: Vector, rows: Vector, x: Vector, add: bool) -> float:
    if not add:
        scale(weights[0], rows[0], x)
        weights, rows = weights[1:], rows[1:]
    for start in range(0, x.size, _CHUNK):
        x[start : start + _CHUNK] += weights @ rows[:, start : start + _CHUNK]
    return dot(x, x)


def recur(
    a: float, new: Vector, b: float, last: Vector, c: float, older: Vector, step: float, x: Vector
) -> None:
    older *= c
    axpy(b, last, older)
    axpy(a, new, older)
    axpy(step, older, x)
