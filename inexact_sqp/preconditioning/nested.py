"""A coarse primal-dual system that is too large to factorize.

GMRES solves it roughly, under the block-triangular method and a coarse system of its own, which
may in turn be nested. The many iterations that strong data need then run on a small mesh.
"""

from collections.abc import Callable
from typing import Protocol

from scipy import sparse

from ..algebra import Csr, Operator, Vector, VectorSpace, gain
from ..evaluation import Logbook
from ..krylov import Gmres
from ..solves import Budget, Inverse, solved
from .blocks import Blocks, BlockSolve
from .controls import COST_ACCURACY, in_place

_ACCURACY, _MOST_ITERATIONS = 1e-4, 100  # at 1e-2, the fine solves take three times as many


class Inner(Protocol):
    """`CoarseChoice`, which makes these systems."""

    def build(self, blocks: Blocks) -> BlockSolve: ...

    def has_changed_mind(self, blocks: Blocks) -> bool: ...


class Nested:
    """Of [[W_yy, 0, c_yᵀ], [0, R, c_uᵀ], [c_y, c_u, 0]], for the matrices of one solve."""

    def __init__(self, budget: Budget, new_method: Callable[[Logbook], Inner]) -> None:
        self._logbook = Logbook(budget)
        self._method, self._storage = new_method(self._logbook), list[Vector]()
        self._states, self._controls = Inverse(budget), Inverse(budget, None, COST_ACCURACY)

    def fit(self, observed: Csr, cost: Csr, c_y: Csr, c_u: Csr) -> None:
        hessian = sparse.block_diag([observed, cost], format="csr")
        jacobian = sparse.hstack([c_y, c_u], format="csr")
        state, control, self._hessian, self._jacobian, of_cost = (
            Operator(matrix, matrix.shape, "the coarse system")
            for matrix in (c_y, c_u, hessian, jacobian, cost)
        )
        self._space = space = VectorSpace(sum(jacobian.shape))
        control_solve = in_place(self._controls.fit(of_cost))
        parts = space, self._states, lambda: state, lambda barrier: control_solve
        self._blocks = Blocks(state, control, self._hessian, *parts, cost_matrix=lambda: cost)
        self._block_solve = self._method.build(self._blocks)
        # As for the fine system, ω makes both parts of the residual count.
        adjoint = solved(self._blocks.solves(), observed.sum(axis=1), transposed=True)
        slope = gain(self._jacobian.rmatvec, adjoint, space)
        self._weight = float(abs(hessian).sum(axis=1).max()) / slope if slope > 0 else 1.0

    def multiply(self, v: Vector, out: Vector) -> None:
        n = self._hessian.shape[0]
        self._hessian.apply(v[:n], out[:n])
        self._jacobian.apply_transposed(v[n:], out[:n], add=True)
        self._jacobian.apply(v[:n], out[n:], self._weight)

    def precondition(self, v: Vector, out: Vector) -> None:
        if self._method.has_changed_mind(self._blocks):
            self._block_solve = self._method.build(self._blocks)
        m, n = self._jacobian.shape
        out[:n], out[n:] = v[:n], v[n:] / self._weight
        self._block_solve(out[:m], out[m:n], out[n:])

    def solve(self, b: Vector, out: Vector) -> None:
        n, residual = self._hessian.shape[0], b.copy()
        residual[n:] *= self._weight
        out.fill(0)
        solver = Gmres(self, out, residual, self._space, _MOST_ITERATIONS, storage=self._storage)
        first, ending = solver.residual_norm, None
        while solver.residual_norm > _ACCURACY * first and not ending:
            self._logbook.budget.poll()
            ending = solver.advance()
            self._logbook.count(solver.iterations, solver.residual_norm / first)
            if solver.iterations >= _MOST_ITERATIONS:
                break
        solver.synchronize()

    solve_transposed = solve
