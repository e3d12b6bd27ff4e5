"""PRESB (Axelsson, Farouq and Neytcheva, 2016), for W_yy ≈ γ S γ.

Taking W_yy as γ S γ + γ c_y + c_yᵀ γ lets the matrix factor through H = c_y + S γ. With exact
solves and a constant γ that matches, the eigenvalues lie in [1/2, 1] for every mesh and every
weight of R. For γ = 0 it is the block-triangular method.

Control bounds add their barrier to R, and so shrink S where they are active. State bounds add
theirs to W_yy, and γ then varies from point to point.
"""

import math

import numpy as np

from ..algebra import Vector, VectorSpace
from . import triangular
from .blocks import Blocks, BlockSolve, Prospect

NAME = "PRESB"
_GOOD_OVERLAP, _LEAST_OVERLAP = 0.9, 0.5  # from which the method is likely; and possible


def prospect(blocks: Blocks) -> Prospect:
    if not blocks.can_be_lumped or blocks.overlap < _LEAST_OVERLAP:
        return Prospect.UNFIT
    is_likely = blocks.overlap >= _GOOD_OVERLAP and blocks.on_y is None
    return Prospect.LIKELY if is_likely else Prospect.POSSIBLE


def build(blocks: Blocks) -> BlockSolve:
    response = blocks.response.total
    gamma = math.sqrt(blocks.observation.total / response) if response > 0 else 0.0
    return with_weight(
        blocks, gamma if blocks.on_y is None else np.hypot(gamma, barrier_weight(blocks))
    )


def barrier_weight(blocks: Blocks) -> Vector | float:
    """γ for the states' barrier, where the control acts.

    It is zero elsewhere. There the control acts from afar, which leaves few modes for the barrier
    to disturb, and GMRES finds them.
    """
    barrier, unbounded = blocks.on_y, blocks.unbounded_response
    if barrier is None or not unbounded.is_like_mass:
        return 0.0
    is_controlled = unbounded.lumped > 0
    square = np.divide(barrier, unbounded.lumped, out=np.zeros_like(barrier), where=is_controlled)
    square *= unbounded.total / (blocks.response.total or math.inf)
    return np.asarray(np.sqrt(square, out=square))


def with_weight(blocks: Blocks, gamma: Vector | float) -> BlockSolve:
    if not blocks.space.any(np.any(gamma)):
        return triangular.build(blocks)
    gamma = gamma * blocks.signs
    c_u, control_solve = blocks.c_u, blocks.control_solve
    solves, space = blocks.solves(gamma * blocks.response.lumped), VectorSpace(c_u.shape[0])

    def add_response(u: Vector, r: Vector, sign: float) -> None:
        """r += sign · c_u R⁻¹ u, overwriting u."""
        control_solve(u)
        c_u.apply(u, r, sign, add=True)

    def subtract_gamma(v: Vector, out: Vector) -> None:
        if isinstance(gamma, np.ndarray):
            out -= gamma * v
        else:
            space.axpy(-gamma, v, out)

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        add_response(space.scale(1.0, b, np.empty_like(b)), r, -1.0)  # eliminates u
        subtract_gamma(r, a)
        t = np.empty_like(a)
        solves.solve_transposed(a, t)
        add_response(c_u.rmatvec(t), r, 1.0)
        solves.solve(r, a)  # y = H⁻¹ (r + S t)
        space.scale(1.0, t, out=r)
        subtract_gamma(a, r)  # λ = t − γ y
        c_u.apply_transposed(r, b, -1.0, add=True)
        control_solve(b)

    return solve
