import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds

from benchmarks.optima import OPTIMA
from inexact_sqp import InexactNewton
from operators import autodiff, gallery


@pytest.fixture(params=["jax", "torch"])
def library(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def xp(library):
    return pytest.importorskip("jax.numpy" if library == "jax" else "torch")


def constant(library, array):
    return array if library == "jax" else sys.modules["torch"].from_numpy(array)


def dense(operator):
    return operator @ np.eye(operator.shape[1])


def test_derivatives_agree_with_those_on_paper(library, xp):
    problem, x0 = autodiff.problem(
        library,
        objective=lambda x: xp.exp(x[0, 0]) * x[1, 0] + x[0, 1] ** 3,
        constraints=lambda x: [x[0] * x[1], xp.sin(x[1, 1])],
        start=[[0.1, 0.2], [0.3, 0.4]],
    )
    a, b, c, d = x0
    jacobian = [[c, 0, a, 0], [0, d, 0, b], [0, 0, 0, np.cos(d)]]
    e = np.exp(a)
    hessian = [[e * c, 0, e + 1, 0], [0, 6 * b, 0, 2], [e + 1, 0, 0, 0], [0, 2, 0, -3 * np.sin(d)]]
    for found, expected in [
        (problem.gradient(x0), [e * c, 3 * b * b, e, 0]),
        (dense(problem.jacobian(x0)), jacobian),
        (dense(problem.jacobian(x0).T).T, jacobian),
        (dense(problem.hessian(x0, np.array([1.0, 2, 3]))), hessian),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-14, atol=1e-16)


def test_hock_schittkowski_40(library):
    def constraints(x):
        return [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]]

    problem, x0 = autodiff.problem(
        library, objective=lambda x: -x.prod(), constraints=constraints, start=[0.8] * 4
    )
    result = InexactNewton().solve(problem, x0)
    assert result.success
    np.testing.assert_allclose(result.x, 2 ** -np.array([1 / 3, 1 / 2, 11 / 12, 1 / 4]), rtol=1e-8)


def test_no_constraints_and_linear_functions(library):
    problem, x0 = autodiff.problem(library, objective=lambda x: ((x - 2) ** 2).sum(), start=0)
    assert InexactNewton().solve(problem, x0).x == pytest.approx([2])
    problem, x0 = autodiff.problem(
        library, objective=lambda x: x.sum(), constraints=lambda x: x - 1, start=[0, 0]
    )
    assert InexactNewton().solve(problem, x0).x == pytest.approx([1, 1])


def test_a_nonconvex_inverse_problem_with_a_smoothing_regularization(library, xp):
    """The gallery's inverse model from f and c alone. Its c_u is zero at the start."""
    grid, beta = 32, 1e-5
    reference, x0 = gallery.diffusion_inverse(grid)
    data = constant(library, -reference.gradient(x0)[: grid**2].reshape(grid, grid) * grid**2)

    def outflow(y, u):
        inner = xp.exp((u[1:] + u[:-1]) / 2) * (y[1:] - y[:-1])
        flux = xp.concatenate([2 * xp.exp(u[:1]) * y[:1], inner, -2 * xp.exp(u[-1:]) * y[-1:]])
        return flux[:-1] - flux[1:]

    def objective(y, u):
        slopes = ((u[1:] - u[:-1]) ** 2).sum() + ((u[:, 1:] - u[:, :-1]) ** 2).sum()
        return (((y - data) ** 2 + beta * u**2).mean() + beta * slopes) / 2

    problem, x0 = autodiff.pde_problem(
        library,
        objective=objective,
        residual=lambda y, u: outflow(y, u) + outflow(y.T, u.T).T - 10 / grid**2,
        state=np.zeros((grid, grid)),
        control=np.zeros((grid, grid)),
    )
    result, by_hand = (InexactNewton().solve(model, x0) for model in (problem, reference))
    assert result.success
    assert result.fun == pytest.approx(OPTIMA["diffusion_inverse", grid, 2], rel=1e-6)
    assert result.inner_iterations <= 1.3 * by_hand.inner_iterations


def test_products_never_run_the_model_again(library):
    calls = []

    def residual(y, u):
        calls.append(None)
        return 3 * y + y**3 - u

    problem, x0 = autodiff.pde_problem(
        library,
        objective=lambda y, u: ((y - 1) ** 2 + u**2).sum(),
        residual=residual,
        state=np.zeros(100),
        control=np.zeros(100),
    )
    counts = InexactNewton().solve(problem, x0).counts
    if library == "jax":  # traced for the check, c, c_y, c_u and the Hessian
        assert len(calls) <= 5
    else:
        assert len(calls) == 1 + counts.constraints + 2 * counts.jacobian + counts.hessian


def test_a_dense_state_jacobian_asks_for_a_matrix_and_takes_one(library):
    model = {
        "objective": lambda y, u: ((y - 1) ** 2).sum() + u**2,
        "residual": lambda y, u: y + y.mean() - u,
        "state": np.zeros(3000),
        "control": 0.0,
    }
    with pytest.raises(ValueError, match=r"residual\(y, u\): .* Give state_matrix"):
        InexactNewton().solve(*autodiff.pde_problem(library, **model))
    result = InexactNewton().solve(
        *autodiff.pde_problem(library, **model, state_matrix=lambda y, u: sparse.eye_array(3000))
    )
    assert result.x[-1] == pytest.approx(1500 / 751)


def test_rounding_to_float32_is_refused(library, xp):
    def constraints(x):
        if library == "jax":
            return x + xp.sin(x.astype("float32"))
        values = xp.zeros(2)
        values[0] = x[0] ** 2
        return x + values

    with pytest.raises(TypeError, match=r"constraints\(x\): expected float64 .*float32"):
        autodiff.problem(library, objective=xp.sum, constraints=constraints, start=xp.ones(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": lambda y, u: y * u}, r"objective\(y, u\): expected a scalar, got 2"),
        ({"residual": lambda y, u: y[0] - u[0]}, r"residual\(y, u\): expected 2 entries"),
        ({"residual": lambda y, u: None}, r"residual\(y, u\): expected .* got NoneType"),
        ({"residual": 3}, "residual: expected a function"),
        ({"state": [0, np.nan]}, "state: expected finite values"),
        ({"control": []}, "control: expected at least one variable"),
        ({"regularisation": 1}, "regularisation"),
    ],
)
def test_bad_input_is_named(library, change, message):
    model = {"objective": lambda y, u: (y * u).sum(), "residual": lambda y, u: y - u}
    with pytest.raises((TypeError, ValueError), match=message):
        autodiff.pde_problem(library, **model | {"state": [0, 0], "control": [0, 0]} | change)


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="needs the extra `torch`"):
        autodiff.problem("torch", objective=sum, start=[0])
    with pytest.raises(ValueError, match="library: expected one of 'jax', 'torch'"):
        autodiff.problem("numpy", objective=sum, start=[0])


def test_jax_keeps_its_configuration_and_needs_only_backward_rules():
    jax = pytest.importorskip("jax")
    cube = jax.custom_vjp(lambda x: x**3)
    cube.defvjp(lambda x: (x**3, x), lambda x, w: (3 * x**2 * w,))
    problem, x0 = autodiff.problem(
        "jax", objective=lambda x: x @ x, constraints=lambda x: cube(x).sum() - 2, start=[0.9, 1]
    )
    assert InexactNewton().solve(problem, x0).infeasibility < 1e-9
    assert jax.numpy.ones(1).dtype == np.float32


def test_torch_modules_writes_in_place_and_no_grad():
    torch = pytest.importorskip("torch")
    layer = torch.nn.Linear(2, 1)
    with torch.no_grad():
        layer.weight[:], layer.bias[:] = 1.0, -2.0
    model = {"objective": lambda x: x.mul_(2).square().sum(), "constraints": layer, "start": [0, 0]}
    with pytest.raises(TypeError, match=r"constraints\(x\): expected float64 .*\.double\(\)"):
        autodiff.problem("torch", **model)
    layer.double()
    with torch.no_grad():
        result = InexactNewton().solve(*autodiff.problem("torch", **model))
    assert result.x == pytest.approx([1, 1])
    assert layer.weight.grad is None
    assert torch.get_default_dtype() == torch.float32


def test_torch_values_that_left_the_graph_are_refused():
    torch = pytest.importorskip("torch")
    with pytest.raises(TypeError, match=r"objective\(x\): .* torch\.stack"):
        autodiff.problem("torch", objective=lambda x: torch.tensor(x.detach()[0].item()), start=[1])


def test_a_plain_problem_is_preconditioned_from_its_detected_sparsity(library, xp):
    n = 3000
    problem, x0 = autodiff.problem(  # −y″ = u on (0, 1), with y near 1
        library,
        objective=lambda x: ((x[0] - 1) ** 2 + 1e-4 * x[1] ** 2).mean(),
        constraints=lambda x: [x[0, :: n - 1], n**2 * xp.diff(x[0], n=2) + x[1, 1:-1]],
        start=np.zeros((2, n)),
    )
    result = InexactNewton().solve(problem, x0)
    assert result.success
    assert result.inner_iterations <= 10
    assert result.fun == pytest.approx(2**0.5 / 10, rel=1e-2)  # of two boundary layers


def test_bounds_on_the_control(library):
    problem, x0 = autodiff.pde_problem(
        library,
        objective=lambda y, u: ((y - 1) ** 2 + u**2).sum(),
        residual=lambda y, u: y - u,
        state=[0, 0],
        control=[0, 0],
        control_bounds=(-1, [0.25, 1]),
    )
    assert InexactNewton().solve(problem, x0).x[2:] == pytest.approx([0.25, 0.5], abs=1e-6)


def test_bounds_may_have_the_shapes_of_the_starts(library):
    upper = np.arange(1, 7).reshape(2, 3) / 20
    for name in "state_bounds", "control_bounds":
        problem, x0 = autodiff.pde_problem(
            library,
            objective=lambda y, u: ((y - 1) ** 2 + u**2).sum(),
            residual=lambda y, u: y - u,
            state=np.zeros((2, 3)),
            control=np.zeros((2, 3)),
            **{name: (None, constant(library, upper))},
        )
        assert InexactNewton().solve(problem, x0).x[6:] == pytest.approx(upper.ravel(), abs=1e-6)

    plain = {"objective": lambda x: -x.sum(), "start": np.zeros((2, 3))}
    for bounds in [-1, upper], Bounds(-1, upper):
        result = InexactNewton().solve(*autodiff.problem(library, **plain, bounds=bounds))
        assert result.x == pytest.approx(upper.ravel(), abs=1e-6)
    with pytest.raises(ValueError, match=r"bounds: .* shape \(3, 2\)"):
        autodiff.problem(library, **plain, bounds=(-1, upper.T))


def test_a_list_of_pairs_is_not_mistaken_for_two_sides(library, xp):
    with pytest.raises(TypeError, match=r"^bounds: .*a pair for each entry"):
        autodiff.problem(library, objective=xp.sum, start=[[0], [0]], bounds=[(0, 1), (2, 3)])


def test_torch_backward_passes_that_leave_the_graph_are_refused():
    torch = pytest.importorskip("torch")

    class Double(torch.autograd.Function):
        forward = staticmethod(lambda context, x: 2 * x)
        backward = staticmethod(lambda context, w: torch.from_numpy(2 * w.detach().numpy()))

    with pytest.raises(TypeError, match=r"constraints\(x\): .* backward pass"):
        autodiff.problem(
            "torch", objective=torch.sum, constraints=lambda x: x + Double.apply(x), start=[1, 2]
        )
