"""Measuring an approximate inverse M of A, and making a poor one accurate.

GMRES solves M A x = z for one trial vector z, which gives x = q(M A) z with a polynomial q. That
is then applied to every right-hand side, as A⁻¹ ≈ q(M A) M (Loe and Morgan, 2022). Unlike an inner
iteration this is a linear operator, with an exact transpose, and it takes no inner products.
"""

import math
from typing import NamedTuple

import numpy as np

from ..algebra import Vector, VectorSpace
from ..compiled.deadline import check_time
from .base import Solves, System, solve_into, solved

HIGHEST_DEGREE = 20  # of q
_LEAST_STEPS, _MOST_STEPS = 4, 28  # of GMRES, before it gives up
_DIVERGENT = 1e6  # a gain of M A, which would leave the other modes to rounding error
_KNOWN = 0.1  # the residual, as a share of the accuracy, at which the solution counts as known
_PROBES = 8  # for the diagonal of a Schur complement
_LENIENCE = 5  # a second cycle doubles the cost, so one alone may miss the accuracy by this factor


class Measurement(NamedTuple):
    """What GMRES made of the trial vector."""

    hessenberg: Vector  # of Arnoldi's process on M A
    coefficients: Vector  # of q, in Arnoldi's basis
    error: float  # the share that is left
    is_enough: bool = False

    @property
    def degree(self) -> int:
        return self.coefficients.size

    def cycles(self, accuracy: float) -> float:
        """The applications of M that this accuracy takes, at the measured rate."""
        if self.is_enough:
            return self.degree
        return (
            self.degree * math.log(accuracy) / math.log(self.error) if self.error < 1 else math.inf
        )


def _natural_scales(system: System, space: VectorSpace) -> Vector:
    """Weights under which all unknowns have the same units: the roots of the diagonal's sizes.

    Where that is zero, a probe estimates the Schur complement's.
    """
    sizes = np.abs(system.diagonal)
    if space.any(not sizes.all()):
        weights = np.divide(1, np.sqrt(sizes), out=np.zeros(sizes.size), where=sizes > 0)
        probes = space.probes(_PROBES, sizes.size) * weights
        schur = sum(np.abs(system.product(v) * system.product(v, True)) for v in probes) / _PROBES
        sizes = np.where(sizes > 0, sizes, schur)
        sizes[sizes == 0] = space.max_norm(sizes) or 1.0
    return np.asarray(np.sqrt(sizes))


def _trial_vector(
    solves: Solves, matrix: System | None, scales: Vector, space: VectorSpace
) -> Vector:
    """Equal parts of what M takes for smooth, of a constant, and of noise; times the scales.

    The first alone would flatter M, which is at its best on its own images.
    """
    source, vector = scales.copy(), 1 + space.probe(scales.size)
    if matrix and (fixed := matrix.fixed_rows()).size < scales.size:
        source[fixed] = vector[fixed] = 0  # their rows' units say nothing of their unknowns'
    smooth = scales * solved(solves, source)
    vector /= space.norm(vector)
    vector += smooth / (space.norm(smooth) or 1.0)
    return vector


def measure(
    solves: Solves,
    system: System,
    matrix: System | None,
    space: VectorSpace,
    accuracy: float,
    most_cycles: float,
) -> Measurement:
    """The least degree that meets `accuracy`, unless that plainly takes over `most_cycles`.

    The modes that M misses are faint in M b, so GMRES goes on until the solution is known, and
    each degree is judged by its distance from that. `matrix` is the system, or one near it, with
    entries from which to tell the unknowns' units.
    """
    scales = _natural_scales(matrix, space) if matrix else np.ones(system.size)
    basis = np.empty((_MOST_STEPS + 1, scales.size))  # only written rows take memory
    hessenberg, first = np.zeros((_MOST_STEPS + 1, _MOST_STEPS)), np.eye(1, len(basis))[0]
    iterates, residuals = np.zeros((_MOST_STEPS, _MOST_STEPS)), np.full(_MOST_STEPS, math.inf)
    with np.errstate(all="ignore"):
        basis[0] = _trial_vector(solves, matrix, scales, space)
        basis[0] /= space.norm(basis[0])
        for k in range(1, _MOST_STEPS + 1):
            check_time()
            np.multiply(scales, solved(solves, system.product(basis[k - 1] / scales)), out=basis[k])
            hessenberg[:k, k - 1], hessenberg[k, k - 1] = space.orthogonalize(basis[: k + 1], False)
            projected, goal = hessenberg[: k + 1, :k], first[: k + 1]
            if not (gain := math.hypot(*projected[:, -1])) < _DIVERGENT:
                return Measurement(hessenberg, np.ones(1), gain if gain < math.inf else math.inf)
            iterates[k - 1, :k] = np.linalg.lstsq(projected, goal)[0]
            residuals[k - 1] = residual = math.hypot(*(goal - projected @ iterates[k - 1, :k]))
            is_hopeless = k >= _LEAST_STEPS and residual > accuracy ** (k / most_cycles)
            if residual <= _KNOWN * accuracy or is_hopeless or not hessenberg[k, k - 1]:
                break
            basis[k] /= hessenberg[k, k - 1]
    solution = iterates[k - 1].copy()
    iterates[0, 0], residuals[0] = 1, math.hypot(*(first - hessenberg[:, 0]))  # M alone
    distances = np.linalg.norm(iterates[:k] - solution, axis=1) / (np.linalg.norm(solution) or 1.0)
    errors = np.maximum(distances, residuals[:k])[:HIGHEST_DEGREE]
    is_met = errors <= accuracy
    is_met[0] = errors[0] <= _LENIENCE * accuracy
    degree = 1 + int(np.argmax(is_met) if is_met.any() else errors.size - 1)
    coefficients = iterates[degree - 1, :degree]
    return Measurement(hessenberg, coefficients, float(errors[degree - 1]), bool(is_met.any()))


class Polynomial:
    """q(M A) M, by Arnoldi's recurrence with the coefficients of the trial."""

    takes_rows = True

    def __init__(self, solves: Solves, system: System, trial: Measurement) -> None:
        self.system = system  # its owner keeps it up to date
        self._solves, self._trial, self._space = solves, trial, system.space

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        (hessenberg, coefficients, *_), space = self._trial, self._space
        basis = np.empty((coefficients.size, *b.shape))
        flat = basis.reshape(len(basis), -1)
        solve_into(self._solves, b, basis[0], transposed)
        for k in range(1, len(basis)):
            check_time()
            for row, image in zip(*map(np.atleast_2d, (basis[k - 1], b)), strict=True):
                image[:] = self.system.product(row, transposed)
            solve_into(self._solves, b, basis[k], transposed)
            space.add_rows(-hessenberg[:k, k - 1], flat[:k], flat[k])
            space.scale(1 / hessenberg[k, k - 1], flat[k], out=flat[k])
        space.add_rows(coefficients, flat, out.reshape(-1), add=False)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)
