"""PDEProblem on linear-quadratic models that are not in the gallery, against sparse LU."""

import numpy as np
import pyamg
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, spilu, spsolve

from inexact_sqp import InexactNewton, Problem
from operators import PDEProblem, gallery

GRID = 30
M = GRID**2
STIFFNESS = sparse.csr_array(pyamg.gallery.poisson((GRID, GRID), format="csr")) * (GRID + 1) ** 2
IDENTITY = sparse.eye_array(M, format="csr")
WIND = 40 * GRID * sparse.diags_array([1.0, -1], offsets=[0, -1], shape=(M, M))
TARGET = np.sin(np.linspace(0, 7, M))


class Opaque(LinearOperator):
    """Fails on any use but matvec and rmatvec with one vector."""

    def __init__(self, source):
        super().__init__(float, source.shape)
        self.matvec, self.rmatvec = self.guarded(source), self.guarded(source.T)

    @staticmethod
    def guarded(source):
        def product(v):
            assert v.ndim == 1
            return source @ v

        return product

    def refuse(self, *arguments, **options):
        raise AssertionError("only matvec and rmatvec may be used")

    _matvec = _rmatvec = _matmat = _rmatmat = _adjoint = _transpose = dot = refuse
    __array__ = __matmul__ = __rmatmul__ = __mul__ = __rmul__ = __add__ = __getitem__ = refuse


def model(c_y=STIFFNESS, c_u=-IDENTITY, r=None, f=1.0, c=1.0, offset=0.0, wrap=None, **options):
    """The problem, and its optimal x."""
    k, wrap = c_u.shape[1], wrap or (lambda matrix: matrix)
    r = 1e-4 * sparse.eye_array(k) if r is None else r
    w, a = sparse.block_diag([IDENTITY, r]), sparse.hstack([c_y, c_u])
    b = np.concatenate([TARGET, np.zeros(k + M)])
    expected = spsolve(sparse.block_array([[w, a.T], [a, None]], format="csc"), b)[: M + k]
    expected[:M] += offset
    parts = {
        "objective": lambda y, u: f * (((y - offset - TARGET) ** 2).sum() + u @ (r @ u)) / 2,
        "gradient": lambda y, u: (f * (y - offset - TARGET), f * (r @ u)),
        "residual": lambda y, u: c * (c_y @ (y - offset) + c_u @ u),
        "jacobian": lambda y, u: (wrap(c * c_y), wrap(c * c_u)),
        "hessian": lambda y, u, adjoint: wrap(f * w),
        "regularization": f * r,
    }
    return PDEProblem(**({"states": M, "controls": k} | parts | options)), expected


def check(problem, expected, most_inner=60):
    result = InexactNewton().solve(problem, np.zeros(expected.size))
    assert result.success, result.message
    for found, wanted in zip(problem.split(result.x), problem.split(expected), strict=True):
        assert np.linalg.norm(found - wanted) <= 1e-5 * np.linalg.norm(wanted)
    assert result.inner_iterations <= most_inner
    assert not any(record.shift for record in result.history)
    return result


VARIANTS = {
    "plain": {},
    "boundary control": {"c_u": -(GRID**2) * IDENTITY[:, :GRID], "r": sparse.eye_array(GRID)},
    "three controls": {"c_u": np.random.default_rng(0).random((M, 3)) * sparse.eye_array(M, 3)},
    "convection": {"c_y": STIFFNESS + WIND},
    "the other sign": {"c_y": -STIFFNESS},
    "smooth control": {"r": 1e-5 * (STIFFNESS + IDENTITY)},
    "no regularization": {"regularization": None},
    "state with an offset": {"offset": 1e5},
    "control in small units": {"c_u": -1e6 * IDENTITY, "r": 1e8 * IDENTITY},
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.usefixtures("path")
def test_the_general_preconditioner_serves_any_model(name):
    check(*model(**VARIANTS[name]))


@pytest.mark.parametrize("name", ["plain", "convection", "the other sign", "no regularization"])
def test_the_distributed_preconditioner(name):
    check(*model(**VARIANTS[name], preconditioner="distributed"), most_inner=30)


@pytest.mark.parametrize("preconditioner", ["general", "distributed"])
@pytest.mark.parametrize(("f", "c"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_units_change_neither_answer_nor_work(f, c, preconditioner):
    plain = check(*model(preconditioner=preconditioner))
    result = check(*model(f=f, c=c, preconditioner=preconditioner))
    assert abs(result.inner_iterations - plain.inner_iterations) <= 1


def test_operators_with_an_assembled_approximation():
    check(*model(wrap=Opaque, state_matrix=lambda y, u: 1.05 * STIFFNESS))


def test_operators_with_the_users_own_solves():
    factors = spilu((STIFFNESS + WIND).tocsc(), drop_tol=1e-2)
    solves = LinearOperator((M, M), factors.solve, lambda v: factors.solve(v, "T"))
    check(*model(STIFFNESS + WIND, wrap=Opaque, state_solver=lambda y, u: Opaque(solves)))


@pytest.mark.parametrize("preset", [InexactNewton, InexactNewton.paper])
def test_a_whole_nonconvex_solve_uses_only_matvec_and_rmatvec(preset):
    inner, x0 = gallery.diffusion_inverse(12, beta=1e-4 if preset is InexactNewton else 1e-3)
    problem = Problem(
        objective=inner.objective,
        gradient=inner.gradient,
        constraints=inner.constraints,
        jacobian=lambda x: Opaque(inner.jacobian(x)),
        hessian=lambda x, y: Opaque(inner.hessian(x, y)),
        preconditioner=lambda x, y, shift: Opaque(inner.preconditioner(x, y, shift)),
        metric=Opaque(inner.metric),
    )
    result = preset().solve(problem, x0)
    assert result.success
    assert result.fun == pytest.approx(InexactNewton().solve(inner, x0).fun, rel=1e-4)


def test_one_hierarchy_and_one_jacobian_a_point():
    built, points = [], []
    inner, x0 = gallery.semilinear_control(31)
    size = inner.states

    def jacobian(y, u):
        points.append(y.copy())
        matrix = sparse.csr_array(inner.jacobian(np.append(y, u)) @ np.eye(2 * size))
        y.fill(np.nan)  # and the solver's x is safe from this
        return matrix[:, :size], matrix[:, size:]

    problem = PDEProblem(
        states=size,
        controls=size,
        objective=lambda y, u: inner.objective(np.append(y, u)),
        gradient=lambda y, u: inner.split(inner.gradient(np.append(y, u))),
        residual=lambda y, u: inner.constraints(np.append(y, u)),
        jacobian=jacobian,
        hessian=lambda y, u, adjoint: inner.hessian(np.append(y, u), adjoint),
        multigrid=lambda matrix: built.append(1) or pyamg.ruge_stuben_solver(matrix),
    )
    result = InexactNewton().solve(problem, x0)
    assert result.success
    assert result.nit >= 4
    assert (len(built), len(points)) == (1, result.nit + 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wrap": Opaque}, r"jacobian\(y, u\)\[0\]: multigrid needs a sparse matrix"),
        ({"states": 0}, "states: expected at least 1"),
        ({"controls": M + 1, "regularization": None}, r"x0: expected shape \(1801,\)"),
        ({"gradient": lambda y, u: np.append(y, u)}, r"gradient\(y, u\): expected the pair"),
        ({"residual": lambda y, u: y[1:]}, r"residual\(y, u\): expected shape \(900,\)"),
        ({"jacobian": lambda y, u: (STIFFNESS, IDENTITY[1:])}, r"jacobian\(y, u\)\[1\]: expected"),
        (
            {
                "jacobian": lambda y, u: (IDENTITY[::-1], IDENTITY),
                "multigrid": pyamg.ruge_stuben_solver,
                "preconditioner": "general",
            },
            "nonzero diagonal, got 0 in row 0",
        ),
        ({"regularization": -IDENTITY}, "regularization: expected a positive definite"),
        ({"regularization": WIND}, "regularization: expected a symmetric"),
        ({"regularization": Opaque(-IDENTITY)}, "regularization: expected a positive definite"),
        ({"regularization": Opaque(IDENTITY + WIND)}, "regularization: expected a symmetric"),
        (
            {"regularization": lambda y, u: -IDENTITY},
            r"regularization\(y, u\): expected a positive",
        ),
        ({"regularization": lambda y, u: IDENTITY[1:]}, r"regularization\(y, u\): expected shape"),
        ({"preconditioner": "best"}, "preconditioner: expected one of"),
        ({"state_solver": print, "state_matrix": print}, "state_solver: it replaces"),
        ({"multigrid": lambda matrix: matrix}, r"multigrid\(matrix\): expected a pyamg"),
    ],
)
def test_a_bad_model_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        InexactNewton().solve(model(**options)[0], np.zeros(2 * M))


def test_minres_is_refused_by_name():
    with pytest.raises(ValueError, match="krylov: 'minres' needs a symmetric"):
        InexactNewton(krylov="minres").solve(model()[0], np.zeros(2 * M))
