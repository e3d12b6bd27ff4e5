"""For flows in a network: eliminate x with a lumped W, and solve with what is left, A W⁻¹ Aᵀ."""

import numpy as np
from scipy import sparse

from ..algebra import Operator, Vector
from ..solves import Budget, Inverse, solved
from .blocks import Prospect
from .controls import DEFINITE, Transform
from .matrices import Matrices, positive
from .methods import Request


def is_network(matrices: Matrices) -> bool:
    """Whether each variable is in two rows at most, as a flow is."""
    return bool(np.bincount(matrices.jacobian.indices, minlength=1).max() <= 2)


class RangeSpace:
    def __init__(self, budget: Budget) -> None:
        self._inverse = Inverse(budget)

    @property
    def name(self) -> str:
        return f"range space, with solves by {self._inverse.name}"

    def prospect(self, request: Request) -> Prospect:
        return Prospect.LIKELY

    def build(self, request: Request) -> Transform:
        matrices = request.matrices
        assert matrices
        jacobian, lumped = matrices.jacobian, positive(matrices.lumped)
        schur = jacobian @ sparse.diags_array(1 / lumped) @ jacobian.T
        # The rows of a closed network sum to zero.
        added = positive(matrices.slack + DEFINITE * schur.diagonal())
        solves = self._inverse.fit(Operator(schur, schur.shape, "jacobian(x)"), added)

        def solve(v: Vector) -> None:
            a, r = np.split(v, [lumped.size])
            r[:] = solved(solves, jacobian @ (a / lumped) - r)
            a[:] = (a - jacobian.T @ r) / lumped

        return solve
