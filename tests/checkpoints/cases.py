"""A solve for each driver and each kind of state that it saves.

The files in format_1/ are these solves after three iterations. They are never made again: every
later release must resume them.
"""

import numpy as np

from inexact_sqp import InexactNewton, PiecewiseLineSearch, Problem, ReducedSecant, VariableMetric

N = 12
X0 = np.linspace(0.5, 2, N)
_CENTRE, _WEIGHTS = np.cos(np.arange(N)), np.geomspace(1, 20, N)


def model(*, hessian=True, offset=1.0, repeated=False, **limits):
    """A quartic on a sphere and a plane, which may be there twice and contradict itself."""
    rows = 3 if repeated else 2

    def second(x, y):
        return np.diag(_WEIGHTS + (x - _CENTRE) ** 2 * 3 + 2 * y[0])

    return Problem(
        objective=lambda x: _WEIGHTS @ (x - _CENTRE) ** 2 / 2 + ((x - _CENTRE) ** 4).sum() / 4,
        gradient=lambda x: _WEIGHTS * (x - _CENTRE) + (x - _CENTRE) ** 3,
        constraints=lambda x: [x @ x - 3, x.sum() - offset, x.sum() - 2][:rows],
        jacobian=lambda x: [2 * x, np.ones(N), np.ones(N)][:rows],
        hessian=second if hessian else None,
        **limits,
    )


BOX = (-0.5, 0.7)
CASES = {
    "newton": (InexactNewton, {}, model()),
    "newton-regularized": (InexactNewton, {}, model(repeated=True)),
    "newton-barrier": (InexactNewton, {}, model(bounds=BOX)),
    "newton-differences": (
        InexactNewton,
        {"hessian_approximation": "differences"},
        model(hessian=False),
    ),
    "newton-updates": (
        InexactNewton,
        {"hessian_approximation": "limited-memory"},
        model(hessian=False),
    ),
    "reduced-secant": (ReducedSecant, {}, model()),
    "piecewise": (PiecewiseLineSearch, {}, model()),
    "piecewise-limited": (PiecewiseLineSearch, {"memory": 5}, model()),
    "variable-metric": (VariableMetric, {}, model()),
    "variable-metric-limited": (VariableMetric, {"memory": 5}, model()),
    "variable-metric-bounds": (VariableMetric, {}, model(bounds=BOX)),
}


def solve(name, checkpoint=None, callback=None, **limits):
    driver, options, problem = CASES[name]
    return driver(**options, **limits).solve(problem, X0, checkpoint=checkpoint, callback=callback)
