"""The table's problems at the table's sizes.

The paper ran Benson's AMPL models of CUTE. Where S2MPJ lacks a problem, defines it otherwise or is
slow at that size, the formulas are those of the AMPL model, without its fixed variables.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi
import numpy as np

from benchmarks.arrays import Vector
from benchmarks.cutest.collection import instantiate
from benchmarks.cutest.model import Model
from benchmarks.cutest.separable import Separable
from benchmarks.newton_paper.symbolic import Symbolic


def load(name: str) -> Model:
    return _SPECIAL[name](name) if name in _SPECIAL else Separable(instantiate(name))


def catena(name: str, beams: int = 11) -> Model:
    """Veselić's chain of unit beams and 500 kg; its far end slides on the plane x = 0.6·beams."""
    span = 0.6 * beams
    x, y, z = (casadi.SX.sym("joints", size) for size in (beams - 1, beams, beams))
    joints = casadi.vertcat(casadi.SX(1, 3), casadi.horzcat(casadi.vertcat(x, span), y, z))
    energy = 9.81 * 500 / beams * (casadi.sum1(y) - y[-1] / 2)
    lengths = casadi.sum2(casadi.diff(joints, 1, 0) ** 2)
    line = 0.6 * np.arange(1, beams + 1)
    x0 = np.concatenate([line[:-1], -line, np.zeros(beams)], dtype=float)
    return Symbolic(name, casadi.vertcat(x, y, z), energy, lengths - 1, x0)


def dtoc1nd(name: str, periods: int = 50, controls: int = 5, states: int = 10) -> Model:
    """Coleman and Liao's discrete control problem 1 with μ = 1. A column is a period."""
    u, y = casadi.SX.sym("u", controls, periods - 1), casadi.SX.sym("y", states, periods - 1)
    before = casadi.horzcat(casadi.SX(states, 1), y[:, :-1])
    i, j = np.ogrid[1 : states + 1, 1 : controls + 1]
    linear, bilinear = (casadi.DM(v / (states + controls)) for v in (i - j, i + j))
    drift = np.eye(states) / 2 + (np.eye(states, k=1) - np.eye(states, k=-1)) / 4
    coupling = casadi.repmat(casadi.sum1(before * (bilinear @ u)), states, 1)
    c = casadi.sparsify(casadi.DM(drift)) @ before + linear @ u + coupling - y
    f = casadi.sumsqr((u + 0.5) ** 2) + casadi.sumsqr((y + 0.25) ** 2) + states * 0.25**4
    x = casadi.veccat(u, y)
    return Symbolic(name, x, f, casadi.vec(c), np.zeros(x.numel()))


def eigen(name: str, matrix: Vector, d_factor: float | None = None) -> Model:
    """Gould's eigenproblems: an orthogonal Q and a diagonal D, from Q = D = I.

    Those named CO fit the upper triangle of QᵀD Q to the matrix A. The others minimize
    ‖d_factor·D Q − Q A‖², where d_factor is 1 in CUTEst but the order of A in the AMPL models.
    """
    size = len(matrix)
    d, q = casadi.SX.sym("d", size), casadi.SX.sym("q", size, size)
    a = casadi.sparsify(casadi.DM(matrix))
    if name.endswith("CO"):
        misfit = _upper_triangle(q.T @ casadi.diag(d) @ q - a)
    else:
        misfit = (d_factor or size) * casadi.diag(d) @ q - q @ a
    c = _upper_triangle(q.T @ q - casadi.DM.eye(size))
    x0 = np.concatenate([np.ones(size), np.eye(size).ravel()])
    return Symbolic(name, casadi.veccat(d, q), casadi.sumsqr(misfit), c, x0)


def _upper_triangle(matrix: Any) -> Any:
    return casadi.vertcat(*(matrix[: j + 1, j] for j in range(matrix.shape[1])))


def _tridiagonal(diagonal: Any, beside: float) -> Vector:
    size = len(diagonal)
    return np.asarray(np.diag(diagonal) + beside * (np.eye(size, k=1) + np.eye(size, k=-1)))


def _without_bounds(source: str, sizes: tuple[int, ...], name: str) -> Model:
    model = Separable(instantiate(source, *sizes))
    model.name, model.lower[:], model.upper[:] = name, -np.inf, np.inf
    return model


_DIAGONAL, _LAPLACIAN = _tridiagonal(range(1, 11), 0), _tridiagonal([2] * 10, -1)
_SPECIAL: dict[str, Callable[[str], Model]] = {
    "CATENA": catena,
    "DTOC1ND": dtoc1nd,
    "EIGENA2": partial(eigen, matrix=_DIAGONAL),
    "EIGENACO": partial(eigen, matrix=_DIAGONAL),
    "EIGENB2": partial(eigen, matrix=_LAPLACIAN),
    "EIGENBCO": partial(eigen, matrix=_LAPLACIAN),
    "EIGENC2": partial(eigen, matrix=_tridiagonal(range(10, -11, -1), 1)),
    "EIGENCCO": partial(eigen, matrix=_tridiagonal(range(2, -3, -1), 1)),
    "FCCU": partial(_without_bounds, "FCCU", ()),
    "GILBERT": partial(_without_bounds, "GILBERT", (1000,)),
    "HS111LNP": partial(_without_bounds, "HS111", ()),
}
