"""Carries a `Result` from another mesh to a problem's own, as a warm start."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from inexact_sqp import Result
from inexact_sqp.algebra import Operator, Vector, VectorSpace
from inexact_sqp.algebra.checks import as_finite_vector, as_pair, as_vector
from inexact_sqp.algebra.communicator import space_on
from inexact_sqp.problem import Problem

Interpolation: TypeAlias = Callable[[Vector, Vector], tuple[ArrayLike, ArrayLike]]


def carried(
    problem: Problem,
    states: int,
    controls: int,
    result: Result,
    interpolation: Interpolation | None,
) -> Result:
    """The result, with its x and its multipliers on the problem's mesh."""
    m, k = result.multipliers.size, result.x.size - result.multipliers.size
    space = space_on(problem.comm, states)
    if not space.any((m, k) != (states, controls)):
        return result
    if interpolation is None:
        raise ValueError(
            f"x0: expected a Result with {states} states and {controls} controls, "
            f"got {m} and {k}. To start from another mesh, give PDEProblem an interpolation"
        )

    def interpolate(y: Vector, u: Vector) -> Vector:
        pair = as_pair(interpolation(y.copy(), u.copy()), "interpolation(y, u)", "(y, u)")
        state = as_finite_vector(pair[0], states, "interpolation(y, u)[0]")
        control = as_finite_vector(pair[1], controls, "interpolation(y, u)[1]")
        return np.concatenate([state, control])

    x = interpolate(result.x[:m], result.x[m:])
    if problem.bounds is not None:
        x = np.clip(x, *problem.bounds)
    # Less the image of zero, since an interpolation may bring in the state's boundary values.
    offset = interpolate(np.zeros(m), np.zeros(k))
    adjoint = (interpolate(result.multipliers, np.zeros(k)) - offset)[:states]
    z = np.zeros(x.size)
    if space.any(problem.bounds is not None) and space.any(result.bound_multipliers.any()):
        z = interpolate(result.bound_multipliers[:m], result.bound_multipliers[m:]) - offset
        lower, upper = problem.bounds or (-np.inf, np.inf)
        z[np.isinf(np.where(z > 0, upper, lower))] = 0
        _rescale(z, problem, x, adjoint, space)
    return replace(result, x=x, multipliers=adjoint, bound_multipliers=z)


def _rescale(z: Vector, problem: Problem, x: Vector, adjoint: Vector, space: VectorSpace) -> None:
    """Fit z to −(∇f + Aᵀλ), for it holds whatever cell volumes f has been weighted with."""
    assert problem.jacobian is not None
    gradient = as_vector(problem.gradient(x.copy()), x.size, "gradient(x)")
    jacobian = Operator(problem.jacobian(x), (adjoint.size, x.size), "jacobian(x)")
    jacobian.apply_transposed(adjoint, gradient, add=True)
    for part, slope in zip(*(np.split(v, [adjoint.size]) for v in (z, gradient)), strict=True):
        factor = -space.dot(slope, part) / (space.dot(part, part) or 1.0)
        part *= factor if factor > 0 else 0.0
