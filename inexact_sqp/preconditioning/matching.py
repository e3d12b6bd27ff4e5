"""Pearson and Wathen's (2012) matching, for a control and an observation with any weights.

Eliminating u leaves [[W_yy, c_yᵀ], [c_y, −S]], and three solves with H = c_y + √(S W_yy), lumped,
stand for its inverse. A mode on which c_y, S and W_yy commute then has eigenvalues within 0.39 of
1, whatever their sizes.
"""

import numpy as np

from ..algebra import Vector
from ..solves import solved
from .blocks import Blocks, BlockSolve, Prospect

NAME = "pointwise matching"
_GOOD_OVERLAP = 0.3  # of control and observation, from which the method is likely
_FULL_OVERLAP = 0.9  # for state bounds, whose barrier is matched only where the control acts


def prospect(blocks: Blocks) -> Prospect:
    if not (blocks.can_be_lumped and blocks.overlap > 0):
        return Prospect.UNFIT
    least = _GOOD_OVERLAP if blocks.on_y is None else _FULL_OVERLAP
    return Prospect.LIKELY if blocks.overlap >= least else Prospect.POSSIBLE


def build(blocks: Blocks) -> BlockSolve | None:
    c_u, hessian, control_solve = blocks.c_u, blocks.hessian, blocks.control_solve
    if hessian is None:
        return None
    barrier, slack = (0.0 if part is None else part for part in (blocks.on_y, blocks.slack))
    matched = np.sqrt((blocks.response.lumped + slack) * (blocks.observation.lumped + barrier))
    solves = blocks.solves(blocks.signs * matched)

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        guess, u = solved(solves, a.copy(), transposed=True), b.copy()
        c_u.apply_transposed(guess, u, -1.0, add=True)
        control_solve(u)
        c_u.apply(u, r, -1.0, add=True)
        r += slack * guess
        y = solved(solves, r)
        a -= hessian.matvec(np.concatenate([y, np.zeros_like(b)]))[: y.size] + barrier * y
        solves.solve_transposed(a, r)
        a[:] = y
        c_u.apply_transposed(r, b, -1.0, add=True)
        control_solve(b)

    return solve
