"""The probe and the correctors, on a diagonal model and on control under state bounds."""

import numpy as np
import pytest
from scipy import sparse

from inexact_sqp import InexactNewton, Problem
from inexact_sqp.algebra import VectorSpace
from inexact_sqp.barrier.centering import Centering


def centering(distance, duals, gradient):
    """For min gᵀx + ‖x‖²/2 with x ≥ 0, whose gradient at `distance` is given."""

    def approach(weights):
        return (gradient - weights / distance) / (1 + duals / distance)

    return Centering(distance, duals, approach, VectorSpace(distance.size)), approach


def test_the_gap_may_fall_far_near_a_solution_and_not_where_the_probe_is_blocked():
    distance = np.tile([1e-4, 1.0], 20)
    duals, wrong = 1e-4 / distance, np.append(np.zeros(38), [-100, 100])
    assert centering(distance, duals, duals)[0].share == 1e-3
    assert centering(distance, duals, duals + wrong)[0].share > 0.5


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_positive_and_lengthen_a_blocked_step(seed):
    rng = np.random.default_rng(seed)
    distance = 10 ** rng.uniform(-2, 0, 50)
    duals = 1e-2 / distance * 10 ** rng.uniform(-1, 1, 50)
    found, approach = centering(distance, duals, duals + rng.normal(size=50))
    weights = found.weights(1e-2)
    assert weights.min() > 0
    assert max(approach(weights) / distance) < max(approach(1e-2) / distance)


@pytest.mark.parametrize(("grid", "published"), [(20, None), (99, 0.0621615)])
def test_state_bounds_take_few_iterations_on_any_mesh(grid, published):
    """Example 1 of Maurer and Mittelmann (2001): −Δy − y + y³ = u, with y ≤ 0.185."""
    n, h = grid * grid, 1 / (grid + 1)
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(grid, grid))
    stiffness, s = sparse.kronsum(second, second), h * np.arange(1, grid + 1)
    target = np.append(1 + 2 * np.add.outer(s * (s - 1), s * (s - 1)), np.zeros(n))
    weights, source = h * h * np.repeat([1, 1e-3], n), -h * h * sparse.eye_array(n)
    problem = Problem(
        objective=lambda x: weights @ (x - target) ** 2 / 2,
        gradient=lambda x: weights * (x - target),
        constraints=lambda x: stiffness @ x[:n] + h * h * (x[:n] ** 3 - x[:n] - x[n:]),
        jacobian=lambda x: sparse.hstack(
            [stiffness + sparse.diags_array(h * h * (3 * x[:n] ** 2 - 1)), source], "csr"
        ),
        hessian=lambda x, v: sparse.diags_array(weights + np.append(6 * h * h * x[:n] * v, 0 * v)),
        bounds=(np.repeat([-np.inf, 1.5], n), np.repeat([0.185, 4.5], n)),
    )
    result = InexactNewton().solve(problem, np.repeat([0.0, 3.0], n))
    assert (result.success, result.nit <= 14) == (True, True)
    assert not published or result.fun == pytest.approx(published, rel=1e-4)
