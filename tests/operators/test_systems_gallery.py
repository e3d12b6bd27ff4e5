"""The gallery's Stokes and elasticity models, against scikit-fem, calculus and direct solves."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from inexact_sqp import InexactNewton, check_derivatives
from operators import gallery
from operators.gallery import elasticity, stokes
from operators.gallery.__main__ import main

each_model = pytest.mark.parametrize("name", ["stokes_control", "elasticity_control"])
each_dim = pytest.mark.parametrize("dim", [2, 3])


def arguments_of(name, *settings):
    """What the model hands to `PDEProblem`."""
    model = getattr(gallery, name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(f"{model.__module__}.PDEProblem", dict)
        return model(*settings)[0]


def at_zero(model):
    """c_y, c_u, c, the Hessian and the gradient, which is all there is to a quadratic program."""
    y, u = np.zeros(model["states"]), np.zeros(model["controls"])
    c, gradient = model["residual"](y, u), np.concatenate(model["gradient"](y, u))
    return *model["jacobian"](y, u), c, model["hessian"](y, u, y), gradient


def points(axes):
    return np.array([s.ravel() for s in np.meshgrid(*axes, indexing="ij")])


def free_nodes(grid, dim):
    line = np.linspace(0, 1, grid + 1)
    return points([line[1:], *[line] * (dim - 1)])


def staggered(grid, dim):
    """The points of each velocity component, and then those of the pressure."""
    faces, centres = np.arange(1, grid) / grid, (np.arange(grid) + 0.5) / grid
    return [points([faces if a == i else centres for a in range(dim)]) for i in range(dim + 1)]


@each_model
@each_dim
def test_derivatives(name, dim):
    problem, x0 = getattr(gallery, name)(3, dim)
    report = check_derivatives(problem, np.random.default_rng(0).normal(size=x0.size))
    assert report.ok, report


@each_model
@each_dim
def test_the_model_gives_no_hints_and_lean_matrices(name, dim):
    model = arguments_of(name, 4, dim)
    functions = {"objective", "gradient", "residual", "jacobian", "hessian", "interpolation"}
    assert set(model) == {"states", "controls", "regularization", *functions}
    c_y, c_u, _, hessian, _ = at_zero(model)
    assert at_zero(model)[3] is hessian
    for matrix in c_y, c_u, hessian, model["regularization"]:
        assert matrix.format == "csr"
        assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
        assert matrix.has_canonical_format
        assert matrix.data.all()
    assert abs(c_y - c_y.T).max() < 1e-14
    assert np.linalg.matrix_rank(c_y.toarray()) == model["states"]
    controls = slice(model["states"], None)
    assert abs(hessian[controls, controls] - model["regularization"]).max() < 1e-18


@pytest.mark.parametrize(("grid", "dim"), [(2, 2), (5, 2), (2, 3), (4, 3)])
def test_elasticity_agrees_with_scikit_fem(grid, dim):
    fem = pytest.importorskip("skfem")
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    kind, element = (fem.MeshQuad, fem.ElementQuad1) if dim == 2 else (fem.MeshHex, fem.ElementHex1)
    mesh = kind.init_tensor(*[np.linspace(0, 1, grid + 1)] * dim)
    basis = fem.Basis(mesh, fem.ElementVector(element()), intorder=3)
    nodes = np.lexsort(mesh.p[::-1])
    order = basis.nodal_dofs[:, nodes[mesh.p[0, nodes] > 0]].T.ravel()
    stiffness = linear_elasticity(*lame_parameters(1, 0.3)).assemble(basis)[order][:, order]
    volumes = fem.LinearForm(lambda v, _: sum(v)).assemble(basis)[order]
    weight = fem.LinearForm(lambda v, _: -0.05 * v[1]).assemble(basis)[order]
    c_y, c_u, c, _, _ = at_zero(arguments_of("elasticity_control", grid, dim))
    np.testing.assert_allclose(c_y.toarray(), stiffness.toarray(), atol=1e-13)
    np.testing.assert_allclose(c_u.toarray(), -np.diag(volumes), atol=1e-14)
    np.testing.assert_allclose(c, -weight, atol=1e-14)


@each_dim
def test_rigid_motions_strain_only_the_elements_at_the_clamp(dim):
    stiffness, s = at_zero(arguments_of("elasticity_control", 5, dim))[0], free_nodes(5, dim)
    unit = np.eye(dim)
    motions = [np.outer(np.ones(s.shape[1]), direction) for direction in unit]
    for i, j in itertools.combinations(range(dim), 2):
        motions.append(np.outer(s[i], unit[j]) - np.outer(s[j], unit[i]))
    for motion in motions:
        forces = np.abs(stiffness @ motion.ravel()).reshape(-1, dim)
        assert forces[s[0] > 0.3].max() < 1e-14
        assert forces.max() > 1e-3


def stokes_errors(grid, dim):
    """For v = curl(b(s₁) q(s₂) b(s₃) e₃), which meets the walls and the lid, and p = ∏ cos 2sᵢ."""
    b, q = np.polynomial.Polynomial([0, 0, 16, -32, 16]), np.polynomial.Polynomial([0, 0, -1, 1])
    components = [[b, q.deriv(), b], [-b.deriv(), q, b], [0 * b, q, b]]
    *faces, centres = staggered(grid, dim)
    velocity, force = [], []
    for i, s in enumerate(faces):
        values = np.array([components[i][a](s[a]) for a in range(dim)])
        others = [np.delete(values, a, 0).prod(0) for a in range(dim)]
        laplacian = sum(components[i][a].deriv(2)(s[a]) * others[a] for a in range(dim))
        velocity.append(values.prod(0))
        force.append(-2 * np.sin(2 * s[i]) * np.delete(np.cos(2 * s), i, 0).prod(0) - laplacian)
    c_y, c_u, c, _, _ = at_zero(arguments_of("stokes_control", grid, dim))
    y = spsolve(c_y.tocsc(), -c - c_u @ np.concatenate(force))
    v, p = y[: c_u.shape[1]], np.append(0, y[c_u.shape[1] :])
    pressure_error = np.std(p - np.cos(2 * centres).prod(0))  # up to a constant
    return np.array([np.sqrt(np.mean((v - np.concatenate(velocity)) ** 2)), pressure_error])


@pytest.mark.parametrize(
    ("coarse", "fine", "dim", "least"),
    [(16, 32, 2, (1.95, 1.85)), (7, 10, 3, (1.8, 1.55))],  # the pressure nears its order slowly
)
def test_stokes_is_of_second_order(coarse, fine, dim, least):
    orders = np.log(stokes_errors(coarse, dim) / stokes_errors(fine, dim)) / np.log(fine / coarse)
    assert (orders > least).all()


@each_dim
def test_the_targets_are_those_of_the_docstrings(dim):
    def psi(s):
        a, b = np.pi * s[:2]
        depth = (16 * s[2:] ** 2 * (1 - s[2:]) ** 2).prod(0)
        return np.sin(2 * a) * np.sin(a) * np.sin(b) ** 2 * depth / np.pi

    faces, steps = staggered(5, dim), 1e-20j * np.eye(dim)[:, :, None]
    curl = [psi(faces[0] + steps[1]), -psi(faces[1] + steps[0]), 0 * faces[0][0]]
    flow = np.append(1e20 * np.imag(curl[:dim]), np.ones(5**dim - 1))
    bend = np.outer(0.1 * free_nodes(5, dim)[0] ** 2, np.eye(dim)[1]).ravel()
    for name, y in ("stokes_control", flow), ("elasticity_control", bend):
        model = arguments_of(name, 5, dim)
        assert model["objective"](y, np.zeros(model["controls"])) < 1e-28


def direct_optimum(model):
    c_y, c_u, c, hessian, gradient = at_zero(model)
    jacobian = sparse.hstack([c_y, c_u])
    system = sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csc")
    return np.split(spsolve(system, -np.append(gradient, c)), [gradient.size])


@each_model
@pytest.mark.parametrize(("grid", "dim", "alpha"), [(2, 2, 1), (12, 2, 1e-4), (4, 3, 1e-2)])
def test_the_optimum_is_that_of_a_direct_solve(name, grid, dim, alpha):
    problem, x0 = getattr(gallery, name)(grid, dim, alpha)
    result = InexactNewton(tol=1e-9).solve(problem, x0)
    x, multipliers = direct_optimum(arguments_of(name, grid, dim, alpha))
    assert result.success
    assert result.fun == pytest.approx(problem.objective(x), rel=1e-7)
    for found, wanted in (result.x, x), (result.multipliers, multipliers):
        assert np.linalg.norm(found - wanted) <= 1e-5 * np.linalg.norm(wanted)


def cubic_fields(name, grid, dim):
    """A state and a control that meet the boundary conditions which the interpolation assumes."""
    if name == "elasticity_control":
        s = free_nodes(grid, dim)
        y = (s[0] * (1 + s**2)).T.ravel()
        return y, 2 * y
    *faces, centres = staggered(grid, dim)
    v = np.concatenate([s[i] * (1 - s[i]) * (i + s[0] - 2 * s[-1]) for i, s in enumerate(faces)])
    p = centres[0] ** 3 + 2 * centres[-1]
    return np.append(v, p[1:] - p[0]), 2 * v


@each_model
@each_dim
@pytest.mark.parametrize(("known", "grid"), [(4, 8), (5, 7), (6, 2)])
def test_interpolation_is_exact_for_cubics(name, dim, known, grid):
    found = arguments_of(name, grid, dim)["interpolation"](*cubic_fields(name, known, dim))
    for field, wanted in zip(found, cubic_fields(name, grid, dim), strict=True):
        np.testing.assert_allclose(field, wanted, atol=1e-12)


@each_model
def test_a_result_of_another_model_is_refused(name):
    other = InexactNewton().solve(*gallery.semilinear_control(5))
    with pytest.raises(ValueError, match="x0: expected a Result of the same model"):
        InexactNewton().solve(getattr(gallery, name)(4)[0], other)


@each_dim
def test_fields_are_drawn_where_they_are(dim):
    *faces, centres = staggered(4, dim)
    v = np.concatenate([(i + 1) * s.sum(0) for i, s in enumerate(faces)])
    wanted = np.outer(centres.sum(0), np.arange(1, dim + 1)).reshape(*[4] * dim, dim)
    inside = (slice(1, -1),) * dim
    np.testing.assert_allclose(stokes.at_centres(v, 4, dim)[inside], wanted[inside])
    nodes = elasticity.at_nodes(free_nodes(4, dim).T.ravel(), 4, dim)
    np.testing.assert_allclose(nodes[(1, 2, 3)[:dim]], [0.25, 0.5, 0.75][:dim])
    assert not nodes[0].any()


@each_model
@pytest.mark.parametrize("bad", [{"grid": 1}, {"grid": 4.5}, {"dim": 4}, {"alpha": -1}])
def test_bad_arguments_are_named(name, bad):
    with pytest.raises((TypeError, ValueError), match=f"^{next(iter(bad))}:"):
        getattr(gallery, name)(**bad)


@pytest.mark.parametrize(("name", "dim"), [("stokes_control", "3"), ("elasticity_control", "2")])
def test_command_line_goes_from_mesh_to_mesh_and_plots(name, dim, tmp_path, capsys):
    pytest.importorskip("matplotlib")
    path = tmp_path / "a.png"
    assert main([name, "--grid", "5", "--dim", dim, "--meshes", "2", "--plot", str(path)]) == 0
    assert capsys.readouterr().out.count("CONVERGED") == 2
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name", ["semilinear_control", "bounded_semilinear", "convection_control", "burgers_control"]
)
def test_command_line_takes_the_automatic_preconditioner(name):
    assert main([name, "--grid", "6", "--preconditioner", "auto"]) == 0
