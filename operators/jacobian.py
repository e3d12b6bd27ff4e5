"""A PDE's Jacobian by its blocks, and its state block under an approximate inverse."""

from dataclasses import dataclass

import numpy as np

from inexact_sqp.algebra import Operator, Vector, VectorSpace
from inexact_sqp.preconditioning.side_rows import SideRows
from inexact_sqp.solves import Solves


@dataclass(frozen=True)
class Jacobian:
    """[c_y  c_u], and below it the rows of any side constraints."""

    state: Operator
    control: Operator
    side: SideRows | None = None

    def apply(self, x: Vector, out: Vector, factor: float, add: bool) -> None:
        m = self.state.shape[0]
        self.state.apply(x[:m], out[:m], factor, add)
        self.control.apply(x[m:], out[:m], factor, add=True)
        if self.side:
            self.side.operator.apply(x, out[m:], factor, add)

    def apply_transposed(self, v: Vector, out: Vector, factor: float, add: bool) -> None:
        m = self.state.shape[0]
        self.state.apply_transposed(v[:m], out[:m], factor, add)
        self.control.apply_transposed(v[:m], out[m:], factor, add)
        if self.side:
            self.side.operator.apply_transposed(v[m:], out, factor, add=True)


class Preconditioned:
    """M c_y, for a cycle M. Its residual is near the error, which c_y's own residual is not."""

    def __init__(
        self, jacobian: Jacobian, solves: Solves, transposed: bool, space: VectorSpace
    ) -> None:
        self._space, self.rate = space, 1.0
        self._apply = jacobian.state.apply_transposed if transposed else jacobian.state.apply
        self.cycle = solves.solve_transposed if transposed else solves.solve

    def multiply(self, v: Vector, out: Vector) -> None:
        product = np.empty_like(v)
        self._apply(v, product)
        self.cycle(product, out)
        # v has unit length, so this is the share of an error v that a plain cycle leaves.
        self.rate = self._space.norm(np.subtract(v, out, out=product))

    def precondition(self, v: Vector, out: Vector) -> None:
        out[:] = v
