"""The test problems of Gilbert (1997): quadratics on the unit sphere, and section 3.6's example."""

import math
from typing import Any

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import LinearOperator

from benchmarks.arrays import Vector
from inexact_sqp import Problem

SIZES = (2, 5, 10, 20, 50, 100, 200, 500)


def weights(n: int) -> Vector:
    return np.arange(n, 0, -1) / n


def tangent_basis(x: Vector, basis: str) -> Any:
    """Z⁻ of equation "5.1", or of "5.3", which divides it by x₁."""
    scaled = x if basis == "5.1" else x / x[0]
    first, rest = scaled[0], scaled[1:]
    return LinearOperator(
        (x.size, x.size - 1),
        matvec=lambda h: np.concatenate([[-rest @ h.ravel()], first * h.ravel()]),
        rmatvec=lambda v: first * v[1:] - v[0] * rest,
        dtype=float,
    )


def on_sphere(number: str, n: int, basis: str, has_domain: bool = True) -> tuple[Problem, Vector]:
    """Test problem "I" or "II" on Ω = {x₁ > 0}, or else everywhere, and its start."""
    a, hilbert = weights(n), linalg.hilbert(n)

    def objective(x: Vector) -> float:
        if has_domain and x[0] <= 0:
            return math.nan
        if number == "I":
            return float(np.sum((a * x - 1) ** 2) / 2)
        return float(x @ (hilbert @ x) / 2 - n * x.sum())

    problem = Problem(
        objective=objective,
        gradient=lambda x: a * (a * x - 1) if number == "I" else hilbert @ x - n,
        constraints=lambda x: [(x @ x - 1) / 2],
        jacobian=lambda x: x[np.newaxis],
        decomposition=lambda x: (tangent_basis(x, basis), x[:, np.newaxis] / (x @ x)),
    )
    return problem, 10.0 * (-1.0) ** np.arange(n)


def secular_solution(n: int) -> Vector:
    """The minimizer of problem I without any driver: xᵢ = aᵢ / (aᵢ² + λ), with ‖x‖ = 1."""
    a = weights(n)
    root = optimize.brentq(lambda t: np.sum((a / (a * a + t)) ** 2) - 1, 0, n, xtol=1e-14)
    return np.asarray(a / (a * a + root))


def condition_number(x: Vector, multiplier: float) -> float:
    """Of problem I's reduced Hessian."""
    basis = tangent_basis(x, "5.1") @ np.eye(x.size - 1)
    return float(np.linalg.cond(basis.T * (weights(x.size) ** 2 + multiplier) @ basis))


def difficult_case(epsilon: float) -> tuple[Problem, Vector]:
    """Section 3.6: the restoration changes g far more than the tangent step does."""
    problem = Problem(
        objective=lambda x: x.sum() ** 2 / 4,
        gradient=lambda x: np.full(2, x.sum() / 2),
        constraints=lambda x: [np.expm1(x[1])],
        jacobian=lambda x: [[0, np.exp(x[1])]],
        decomposition=lambda x: ([[1], [0]], [[0], [np.exp(-x[1])]]),
    )
    return problem, np.array([-1 - epsilon, 1])
