"""One small model that can be written in any style, for the tests of input."""

import numpy as np
import pytest

import inexact_sqp
from inexact_sqp import Problem
from inexact_sqp.running import Driver
from operators import PDEProblem

_EXPORTS = [getattr(inexact_sqp, name) for name in inexact_sqp.__all__]
DRIVERS = [kind for kind in _EXPORTS if isinstance(kind, type) and issubclass(kind, Driver)]
every_driver = pytest.mark.parametrize("driver", DRIVERS)
both_kinds = pytest.mark.parametrize("kind", [Problem, PDEProblem])


def same(value):
    return value


def model(kind, /, m=3, cubic=1, vector=same, matrix=same, wrap=same, **changes):
    """Minimize (‖y − (1, …, m)‖² + ‖u‖²)/2 subject to K y + cubic·y³ = u.

    Every vector passes through `vector`, every matrix through `matrix` and every function through
    `wrap`. With cubic=0 the matrices hold small integers.
    """
    identity, target = np.eye(m), np.arange(1, m + 1)
    stiffness = 3 * identity - np.eye(m, k=1) - np.eye(m, k=-1)

    def f(y, u):
        return (np.sum((y - target) ** 2) + u @ u) / 2

    def c(y, u):
        return vector(stiffness @ y + cubic * y**3 - u)

    def c_y(y):
        return stiffness + np.diag(3 * cubic * y**2)

    def hessian(y, adjoint):
        return matrix(np.diag([*(1 + 6 * cubic * y * adjoint), *[1] * m]))

    if kind is PDEProblem:
        fixed = {"states": m, "controls": m, "regularization": _assembled(matrix, identity)}
        functions = {
            "objective": f,
            "gradient": lambda y, u: (vector(y - target), vector(u + 0)),
            "residual": c,
            "jacobian": lambda y, u: (_assembled(matrix, c_y(y)), matrix(-identity)),
            "hessian": lambda y, u, adjoint: hessian(y, adjoint),
        }
    else:
        fixed = {"metric": matrix(np.eye(2 * m))}
        functions = {
            "objective": lambda x: f(x[:m], x[m:]),
            "gradient": lambda x: vector(x - [*target, *[0] * m]),
            "constraints": lambda x: c(x[:m], x[m:]),
            "jacobian": lambda x: matrix(np.hstack([c_y(x[:m]), -identity])),
            "hessian": lambda x, multipliers: hessian(x[:m], multipliers),
        }
    wrapped = {name: wrap(function) for name, function in functions.items()}
    return kind(**(fixed | wrapped | changes))


def _assembled(form, dense):
    """For the places where an operator will not do."""
    return dense if hasattr(form(dense), "matvec") else form(dense)
