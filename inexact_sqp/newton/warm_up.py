"""Compiles the kernels, by small solves that use them. `compiled/background.py` runs this."""

import os

import numpy as np
from scipy import sparse

from ..algebra import Operator, Vector
from ..compiled.background import mark_compiled
from ..compiled.switch import SWITCH
from ..problem import Problem
from ..solves.factorization import Analysis
from ..solves.multigrid import Multigrid
from .options import InexactNewton

_SIDE = 200  # of a mesh on which the cycle revisits levels [tuned]
_SOURCE, _COST = 1e-3, 1e-4  # the control's weights in the PDE and in f [tuned]
_MOST_INNER = 20  # iterations [cap]


def compile_kernels() -> None:
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(_SIDE, _SIDE))
    c_y, size = sparse.kronsum(second, second, format="csr"), _SIDE**2
    jacobian = sparse.hstack([c_y, -_SOURCE * sparse.eye_array(size)], format="csr")
    weights = np.repeat([1, _COST], size)

    def gradient(x: Vector) -> Vector:
        return np.asarray(weights * (x - 1))

    problem = Problem(
        objective=lambda x: float((x - 1) @ gradient(x)) / 2,
        gradient=gradient,
        constraints=lambda x: jacobian @ x,
        jacobian=lambda x: jacobian,
        hessian=lambda x, multipliers: sparse.diags_array(weights),
    )
    for krylov in "auto", "minres":
        driver = InexactNewton(krylov=krylov, max_iterations=2, max_inner_iterations=_MOST_INNER)
        driver.solve(problem, np.zeros(2 * size))
    b, x = np.ones((2, size))
    Operator(c_y, c_y.shape, "c_y").diagonal()
    cycle = Multigrid(c_y, "c_y", thorough=True)
    cycle.add_diagonal(b)
    for solves in cycle, Analysis(c_y).factorize(c_y):
        solves.solve(b, x)
        solves.solve(*np.ones((2, 2, size)))


if __name__ == "__main__":
    os.environ[SWITCH] = "1"
    try:
        compile_kernels()
    finally:
        mark_compiled()
