"""A user's preconditioner under bounds and inequalities, with and without `diagonal`."""

import numpy as np
import pytest

from inexact_sqp import Problem
from tests.problems import solved

N, M = 30, 12
RNG = np.random.default_rng(0)
ROOT, A, G = RNG.normal(size=(N, N)), RNG.normal(size=(M, N)), 3 * RNG.normal(size=N)
METRIC = np.diag(1 + RNG.random(N))
BOUNDS = np.array([(-1, 1), (0, 2), (-2, 2), (-1, 0.5), (0.2, 0.2)] * (N // 5)).T
ROW_BOUNDS = np.array([(0, 0), (-np.inf, 0), (-1, 1), (-np.inf, np.inf)] * (M // 4)).T
CONVEX = ROOT @ ROOT.T / N + np.eye(N)


def solve(w, preconditioner=None):
    problem = Problem(
        objective=lambda x: x @ w @ x / 2 + G @ x,
        gradient=lambda x: w @ x + G,
        constraints=lambda x: A @ x,
        jacobian=lambda x: A,
        hessian=lambda x, y: w,
        metric=METRIC,
        preconditioner=preconditioner,
        bounds=BOUNDS,
        constraint_bounds=ROW_BOUNDS,
    )
    return solved(problem, np.zeros(N))


def matrix(w, shift):
    return np.block([[w + shift * METRIC, A.T], [A, np.zeros((M, M))]])


@pytest.mark.parametrize("lowered", [0, 4])
def test_the_exact_inverse_with_the_diagonal_solves_each_matrix_at_once(lowered):
    w, diagonals = CONVEX - lowered * np.eye(N), []

    def exact(x, multipliers, shift, diagonal):
        diagonals.append(diagonal)
        whole = matrix(w, shift) + np.diag(diagonal)
        scale = 1 / np.sqrt(np.maximum(abs(diagonal), 1))
        return scale[:, None] * np.linalg.inv(scale[:, None] * whole * scale) * scale

    result = solve(w, exact)
    assert result.inner_iterations <= len(diagonals) + 3
    assert any(record.shift for record in result.history) == bool(lowered)
    on_x, on_rows = np.split(np.array(diagonals), [N], axis=1)
    assert (on_x > 0).all()
    assert (on_rows[:, ROW_BOUNDS[0] < ROW_BOUNDS[1]] < 0).all()
    assert not on_rows[:, ROW_BOUNDS[0] == ROW_BOUNDS[1]].any()


@pytest.mark.parametrize("krylov", ["GMRES", "MINRES"])
def test_one_that_knows_nothing_of_bounds_still_serves(krylov):
    values, vectors = np.linalg.eigh(matrix(CONVEX, 0))
    inverse = vectors / (abs(values) if krylov == "MINRES" else values) @ vectors.T
    result = solve(CONVEX, lambda x, multipliers, shift: inverse)
    assert result.fun == pytest.approx(solve(CONVEX).fun, rel=1e-7)
    assert krylov in result.method
    assert result.inner_iterations <= 30 * result.nit
