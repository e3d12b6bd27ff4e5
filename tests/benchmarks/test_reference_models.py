"""The reference models' derivatives, scaling and state solve."""

import numpy as np
import pytest

from benchmarks.models import MODELS, Model
from benchmarks.models.state import solve_state
from benchmarks.multigrid import EllipticSolver, VCycle


@pytest.fixture(params=[(name, dim) for name in MODELS for dim in (2, 3)], ids=str)
def model(request: pytest.FixtureRequest) -> Model:
    name, dim = request.param
    return MODELS[name](12 if dim == 2 else 6, dim)


def test_derivatives_match_central_differences(model: Model) -> None:
    rng = np.random.default_rng(0)
    x, direction = rng.standard_normal((2, model.variables))
    multipliers = rng.standard_normal(model.states)
    for function, derivative in [
        (model.objective, model.gradient(x)),
        (model.gradient, model.objective_hessian()),
        (model.constraints, model.jacobian(x)),
        (lambda z: model.jacobian(z).T @ multipliers, model.constraint_hessian(x, multipliers)),
    ]:
        ahead, behind = (np.asarray(function(x + h * direction)) for h in (1e-5, -1e-5))
        exact = derivative @ direction
        assert np.linalg.norm((ahead - behind) / 2e-5 - exact) <= 1e-7 * np.linalg.norm(exact)


def test_control_adjoint_is_the_transposed_jacobian(model: Model) -> None:
    rng = np.random.default_rng(1)
    (y, u), adjoint = model.split(rng.normal(size=model.variables)), rng.normal(size=model.states)
    expected = model.control_jacobian(y, u).T @ adjoint
    np.testing.assert_allclose(model.control_adjoint(y, u, adjoint), expected, atol=1e-9)


def test_whitening_turns_the_regularization_into_the_identity(model: Model) -> None:
    v = np.random.default_rng(2).standard_normal(model.variables - model.states)
    np.testing.assert_allclose(model.whiten(model.regularization @ model.whiten(v)), v, atol=1e-10)


def test_the_cycle_is_symmetric(model: Model) -> None:
    y, u, a, b = np.random.default_rng(3).standard_normal((4, model.states))
    cycle = VCycle(model.state_jacobian(y, u))
    assert a @ cycle(b) == pytest.approx(b @ cycle(a), rel=1e-10)


def test_the_state_solve_reaches_its_tolerance(model: Model) -> None:
    u = np.full(model.variables - model.states, 2.0)
    y, _ = solve_state(model, u, np.zeros(model.states), 1e-10, EllipticSolver())
    assert model.infeasibility(model.residual(y, u), u) <= 1e-10
