"""A cycle follows a smooth change of a diffusion's coefficient without a new set-up."""

import numpy as np
import pytest
from scipy import sparse

from inexact_sqp.algebra import Operator
from inexact_sqp.solves import Budget, Inverse, Multigrid, solved

SIDE = 48
PLACES = np.indices((SIDE, SIDE)).reshape(2, -1) / SIDE


def diffusion(logarithm):
    step = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(SIDE + 1, SIDE))
    eye = sparse.eye_array(SIDE)
    across = sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)], format="csr")
    faces = np.exp(abs(across) @ logarithm / abs(across).sum(axis=1))
    return sparse.csr_array(across.T @ sparse.diags_array(faces) @ across)


@pytest.mark.usefixtures("path")
@pytest.mark.parametrize(
    ("logarithm", "set_ups"),
    [
        (2 * np.sin(4 * PLACES[0]) * PLACES[1], 1),
        (np.full(SIDE**2, 9.0), 1),
        (3.0 * (np.random.default_rng(0).random(SIDE**2) < 0.3), 2),
    ],
)
def test_only_a_rough_coefficient_needs_new_levels(logarithm, set_ups, monkeypatch):
    made, set_up, inverse = [], Multigrid.__init__, Inverse(Budget(memory=0))
    monkeypatch.setattr(Multigrid, "__init__", lambda *a, **k: made.append(1) or set_up(*a, **k))
    for matrix in diffusion(0 * logarithm), diffusion(logarithm):
        solves = inverse.fit(Operator(matrix, matrix.shape, "matrix"))
    assert min(len(made), 2) == set_ups
    x = np.sin(np.pi * PLACES).prod(axis=0)
    for transposed in False, True:
        assert abs(solved(solves, matrix @ x, transposed) - x).max() <= 0.25
