"""One multigrid cycle on state and adjoint together, for a scalar, symmetric c_y.

Eliminating u leaves c_y y − S λ and W_yy y + c_y λ. With S and W_yy lumped, these are two fields
that share a matrix and are coupled point by point.
"""

from ..algebra import Vector, VectorSpace
from ..solves.multigrid import compiled_levels
from .blocks import Blocks, BlockSolve, Prospect

NAME = "collective"


def prospect(blocks: Blocks) -> Prospect:
    return Prospect.LIKELY if can_serve(blocks) and blocks.can_be_lumped else Prospect.UNFIT


def can_serve(blocks: Blocks) -> bool:
    # The states' barrier is too rough to lump, and Krylov counts then run into the hundreds.
    if blocks.space.ranks > 1 or blocks.on_y is not None or blocks.matrix.matrix is None:
        return False
    return compiled_levels(blocks.matrix.matrix) is not None  # in NumPy it does not pay


def build(blocks: Blocks) -> BlockSolve | None:
    if not (can_serve(blocks) and blocks.response.total > 0 and blocks.observation.total > 0):
        return None
    cycle = blocks.inverses.fit_both_ways(blocks.matrix)
    if cycle is None or not cycle.is_compiled:  # it may be older than the kernels
        return None
    response = blocks.response.lumped
    if cycle.lifting and response[cycle.lifting.fixed].any():
        return None
    from ..solves.multigrid.coupled import CoupledCycle

    c_u, control_solve, space = blocks.c_u, blocks.control_solve, VectorSpace(response.size)
    both, blocks.in_use = CoupledCycle(cycle, -response, blocks.observation.lumped), (cycle, None)
    blocks.release_lumps()

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        control_solve(u := space.copy(b))
        c_u.apply(u, r, -1.0, add=True)  # eliminates u
        del u
        both.solve(r, a, out=(a, r))
        c_u.apply_transposed(r, b, -1.0, add=True)
        control_solve(b)

    return solve
