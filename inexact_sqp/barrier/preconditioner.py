"""From the problem's preconditioner to one for the scaled subproblem.

Eliminating the slacks leaves the problem's own primal-dual matrix, plus a diagonal: Σ on x, and
−1/Σ on the inequality rows. Each step from there is a congruence, so a symmetric positive definite
preconditioner stays one.
"""

from collections.abc import Callable

import numpy as np

from ..algebra import Operator, Vector
from .scaled import Scaling, as_diagonal, as_operator


def extended_preconditioner(scaling: Scaling, shift: float, added: Vector | None) -> Operator:
    """`added` is a dual regularization, as a diagonal of the scaled primal-dual matrix."""
    point, rows, factors = scaling.point, scaling.rows, scaling.factors
    n, size = point.n, factors.size
    shifted = shift * point.evaluator.metric_norm
    pivots = scaling.curvature * scaling.activity[n:] + shifted  # of the scaled slacks
    coupling = factors[n:] / pivots
    diagonal = np.zeros(n + point.m)
    np.multiply(scaling.stiffness[:n], scaling.curvature + shifted, out=diagonal[:n])
    diagonal[n + rows] = -factors[n:] * coupling
    if added is not None:
        diagonal[n:] += added[size:]
    solve = _solve_with(scaling, shift, diagonal)
    unscale = as_diagonal(1 / factors[:n])

    def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        assert not add
        on_slacks = factor * v[n:size]
        work = out if size == n else np.empty(n + point.m)
        unscale.apply(v[:n], work[:n], factor)
        if work is not v or factor != 1:
            point.space.scale(factor, v[size:], work[n:])
        work[n + rows] += coupling * on_slacks
        solve(work)
        unscale.apply(work[:n], out[:n])
        if work is not out:
            out[n:size] = on_slacks / pivots + coupling * work[n + rows]
            out[size:] = work[n:]

    return as_operator(size + point.m, apply, "preconditioner")


def _solve_with(scaling: Scaling, shift: float, diagonal: Vector) -> Callable[[Vector], None]:
    """Overwrites a vector with about (primal-dual matrix + diagonal)⁻¹ times it."""
    point = scaling.point
    inverse = point.preconditioner(shift, diagonal)
    assert inverse is not None
    if point.evaluator.preconditioner_takes_diagonal:
        return lambda v: inverse.apply(v, v)
    # It serves the entries that the diagonal leaves free, and the diagonal serves the others.
    usual = np.full(diagonal.size, scaling.curvature)
    usual[point.n :] = (point.jacobian_norm or 1.0) ** 2 / scaling.curvature
    total = usual + np.abs(diagonal)
    share, rest = usual / total, np.abs(diagonal) / total / total

    def solve(v: Vector) -> None:
        v[:] = share * inverse.matvec(share * v) + rest * v

    return solve
