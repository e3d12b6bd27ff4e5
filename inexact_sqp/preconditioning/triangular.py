"""The block-triangular method, which drops W_yy too and leaves: adjoint, control, state.

With exact solves the eigenvalues are 1 and those of R⁻¹ times the reduced Hessian, which do not
depend on the mesh (Biros and Ghattas, 2005). They grow as R shrinks.
"""

from ..algebra import Vector, VectorSpace, new_vector
from .blocks import Blocks, BlockSolve, Prospect
from .controls import Transform

NAME = "block-triangular"
_USES = 150  # of the state solves, on a usual model


def prospect(blocks: Blocks) -> Prospect:
    return Prospect.LIKELY


def build(blocks: Blocks) -> BlockSolve:
    return with_control_solve(blocks, blocks.control_solve)


def with_control_solve(blocks: Blocks, control_solve: Transform) -> BlockSolve:
    c_u, solves = blocks.c_u, blocks.solves(uses=_USES)
    space = VectorSpace(c_u.shape[0])

    def solve(a: Vector, b: Vector, r: Vector) -> None:
        adjoint = new_vector(a.size)
        solves.solve_transposed(a, adjoint)
        c_u.apply_transposed(adjoint, b, -1.0, add=True)
        control_solve(b)
        c_u.apply(b, r, -1.0, add=True)
        solves.solve(r, a)
        space.scale(1.0, adjoint, out=r)

    return solve
