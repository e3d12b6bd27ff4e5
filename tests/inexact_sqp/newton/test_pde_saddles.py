"""Stationary points of a `PDEProblem` that are no minima."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint

from inexact_sqp import InexactNewton
from inexact_sqp.newton.state import StateEquation
from operators import gallery
from tests.operators.rods import POINTS, SIZE, H, joule

CURRENT = np.repeat([0, 0, H], SIZE)


def least_curvature(problem, result):
    """On the null space of the active rows and bounds, over the largest."""
    x, eye = result.x, np.eye(result.x.size)
    rows = problem.jacobian(x) @ eye
    if problem.constraint_bounds:
        rows = rows[np.isclose(problem.constraints(x), problem.constraint_bounds).any(axis=0)]
    if problem.bounds:
        rows = np.vstack([rows, eye[np.isclose(x, problem.bounds, atol=1e-3).any(axis=0)]])
    basis = null_space(rows)
    values = np.linalg.eigvalsh(
        basis.T @ (joule()[0].hessian(x, result.multipliers[: 2 * SIZE]) @ basis)
    )
    return values[0] / np.abs(values).max() if values.size else 1.0


@pytest.mark.parametrize(
    ("start", "parts"),
    [
        (0, {}),
        (1, {}),  # from which unshifted steps go to the saddle
        (0, {"hessian": None}),
        (0, {"regularization": None}),
        (0, {"control_bounds": (-100, 100)}),
        (0, {"side_constraints": LinearConstraint(CURRENT, 0, 0)}),
        (0, {"side_constraints": LinearConstraint(CURRENT, -5, 5)}),
    ],
)
def test_a_saddle_is_left_for_a_minimum(start, parts):
    problem, x0 = joule(**parts)
    x0[2 * SIZE :] = start
    result = InexactNewton().solve(problem, x0)
    assert result.success, result.message
    assert result.fun < 0.3 * result.history[0].fun
    assert least_curvature(problem, result) > 0


def test_a_checkpoint_resumes_just_below_a_saddle(tmp_path):
    first = InexactNewton(max_iterations=2).solve(*joule(), checkpoint=tmp_path / "solve")
    assert first.history[-1].test == "curve"
    resumed = InexactNewton().solve(*joule(), checkpoint=tmp_path / "solve")
    assert resumed.fun == pytest.approx(InexactNewton().solve(*joule()).fun, rel=1e-7)


@pytest.mark.parametrize("model", [gallery.bounded_semilinear, gallery.subsurface_inverse])
def test_only_a_doubtful_solution_is_tested(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("inexact_sqp.newton.saddles._Surface")
        result = InexactNewton().solve(*model(12))
        assert InexactNewton().solve(model(24)[0], result).success
    again = InexactNewton().solve(model(12)[0], result.x)  # whose control does not move
    assert again.success
    assert "curve" not in [step.test for step in again.history]


def test_a_source_of_a_nonlinear_pde_switches_to_a_solved_state(monkeypatch):
    problem, x0 = joule(control_bounds=(0, None))
    result = InexactNewton().solve(problem, x0)
    monkeypatch.setattr(StateEquation, "is_nonlinear", lambda *_: False)
    full = InexactNewton().solve(problem, x0)
    assert result.success
    assert "state" in [step.test for step in result.history]
    assert result.fun == pytest.approx(full.fun, rel=1e-6)
    assert result.inner_iterations < full.inner_iterations / 2


def test_a_unit_step_that_leaves_a_nonlinear_pde_is_abandoned():
    problem, x0 = joule()
    x0[:SIZE], x0[2 * SIZE :] = POINTS * (1 - POINTS) / 2, 1
    result = InexactNewton().solve(problem, x0)
    assert result.success
    assert result.history[1].test == "state"


def test_a_source_of_a_linear_pde_keeps_to_full_steps(monkeypatch):
    monkeypatch.delattr(StateEquation, "restored")
    monkeypatch.setattr(StateEquation, "has_bounds", False)
    result = InexactNewton().solve(*gallery.boundary_control(24))
    assert result.success
    assert any(step.shift or step.step_length < 0.3 for step in result.history[1:])
