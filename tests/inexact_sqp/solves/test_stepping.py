"""Time stepping as the state solve, against sparse LU of the whole space-time matrix."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Inverse
from tests.sparse_problems import laplacian


def drift(size):
    return sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(size, size))


def space_time(space, steps, implicit=(1.0,), mass=(1.0, -1.0), varying=True):
    """A multistep method for y' + a(t) space y, with the given weights from this step backward."""

    def in_time(weights):
        return sparse.diags_array(weights, offsets=-np.arange(len(weights)), shape=(steps, steps))

    rate = sparse.diags_array(np.linspace(1, 1 + varying, steps))
    identity = sparse.eye_array(space.shape[0])
    matrix = sparse.kron(in_time(mass), identity) + sparse.kron(in_time(implicit) @ rate, space)
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return matrix


def periodic(size):
    return laplacian(size) - sparse.eye_array(size, k=size - 1) - sparse.eye_array(size, k=1 - size)


def with_boundary_rows(size):
    return sparse.diags_array(np.r_[0, np.ones(size - 2), 0]) @ laplacian(size)


EXACT = {
    "implicit Euler": lambda: space_time(laplacian(300) + 9 * drift(300), 7),
    "Crank-Nicolson": lambda: space_time(9 * laplacian(50), 31, implicit=(0.5, 0.5)),
    "BDF2": lambda: space_time(laplacian(300), 5, mass=(1.5, -2, 0.5)),
    "explicit Euler": lambda: space_time(laplacian(20, 20) / 20, 9, implicit=(0.0, 1.0)),
    "periodic": lambda: space_time(periodic(300), 5),
    "boundary rows": lambda: space_time(with_boundary_rows(300), 5),
    "an oscillator": lambda: space_time(drift(2) / 10, 1009, implicit=(0.5, 0.5)),
    "zero diagonal": lambda: space_time(drift(300), 4, mass=(0, -1e-3)),
}


def solves(matrix, diagonal=None):
    inverse = Inverse(Budget())
    stepping = inverse.fit(Operator(matrix, matrix.shape, "c_y"), diagonal)
    assert inverse.name.startswith("time stepping")

    def apply(b, transposed=False):
        out = np.full(b.size, np.nan)
        (stepping.solve_transposed if transposed else stepping.solve)(b.copy(), out)
        return out

    return apply


@pytest.mark.parametrize("name", EXACT)
def test_narrow_steps_are_solved_exactly(name):
    matrix = EXACT[name]()
    b, diagonal = np.random.default_rng(0).random((2, matrix.shape[0]))
    solve = solves(matrix)
    np.testing.assert_allclose(matrix @ solve(b), b, atol=1e-8)
    np.testing.assert_allclose(matrix.T @ solve(b, True), b, atol=1e-8)
    x = solves(matrix, diagonal)(b)
    np.testing.assert_allclose(matrix @ x + diagonal * x, b, atol=1e-8)


@pytest.mark.parametrize(("implicit", "varying"), [((1.0,), True), ((0.5, 0.5), False)])
def test_wide_steps_get_a_cycle_whose_error_does_not_pile_up(implicit, varying):
    space, steps = 2 * laplacian(34, 34) + drift(34**2) / 4, 40
    matrix = space_time(space, steps, implicit, varying=varying)
    b = np.ones(matrix.shape[0])
    exact = np.zeros((steps + 1, 34**2))
    for step in range(steps):
        own, before = (slice(at * 34**2, (at + 1) * 34**2) for at in (step, max(step - 1, 0)))
        known = b[own] - matrix[own, before] @ exact[step]
        exact[step + 1] = splu(matrix[own, own].tocsc()).solve(known)
    solve = solves(matrix)
    assert np.linalg.norm(solve(b) - exact[1:].ravel()) < 0.03 * np.linalg.norm(exact)
    u, v = np.random.default_rng(0).normal(size=(2, b.size))
    assert u @ solve(v) == pytest.approx(v @ solve(u, True), rel=1e-10)


@pytest.mark.parametrize(
    "matrix",
    [
        laplacian(40, 40),
        with_boundary_rows(1000),
        sparse.eye_array(1000),
        sparse.block_diag([laplacian(100)] * 8),  # experiments side by side
        space_time(laplacian(301), 2),  # two fields, coupled one way
    ],
)
def test_steady_models_are_not_taken_for_time_dependent_ones(matrix):
    inverse = Inverse(Budget())
    inverse.fit(Operator(matrix, matrix.shape, "c_y"))
    assert "stepping" not in inverse.name
