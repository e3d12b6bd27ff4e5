"""A coarse primal-dual system, for the data's part of the reduced Hessian.

The block-triangular method puts R in the place of H = R + JᵀW_yy J, where J = c_y⁻¹ c_u. Since J
smooths, the two differ only on smooth controls. So let P and Q prolong from coarse levels of c_y
and of R, take Z = diag(P, Q, P), and factorize

           [ W_yy  0    c_yᵀ ]
    Zᵀ     [ 0     R    c_uᵀ ]  Z,
           [ c_y   c_u  0    ]

with Gauss-Newton's W. Its W_yy is lumped, so that it is never negative and needs no entries.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..algebra import Csr, Operator, Vector, VectorSpace, new_vector
from ..solves import Budget, Plan, Solves, System, solved
from ..solves.factorization import Cost
from ..solves.multigrid import projected
from . import triangular
from .blocks import Blocks, BlockSolve
from .controls import DEFINITE, Transform
from .eliminated import Eliminated, elimination_cost
from .nested import Nested
from .timing import iteration_seconds

_LARGEST_DRIFT = 0.15  # the error that factors of an earlier system may leave, in the norm of W
_LARGEST_BALANCED_DRIFT = 0.02  # the same for `control_solve`, which sees no new residual


@dataclass(frozen=True)
class Fine:
    """The blocks that are projected."""

    c_y: Csr
    c_u: Csr
    observed: Vector  # W_yy, lumped
    regularization: Csr
    shift: float
    barrier: Vector | None  # of the controls

    @cached_property
    def cost(self) -> Csr:
        """R, with the shift and the barrier."""
        cost = (1 + self.shift) * self.regularization if self.shift else self.regularization
        return (
            cost if self.barrier is None else cost + sparse.diags_array(self.barrier, format="csr")
        )

    @property
    def iteration_seconds(self) -> float:
        return iteration_seconds(self.c_y, self.c_u, self.regularization)


class Transfer:
    """A prolongation, and its transpose by rows, whose products are threaded."""

    def __init__(self, matrix: Csr) -> None:
        self.matrix, self.transposed = matrix, sparse.csr_array(matrix.T)
        self.up = Operator(matrix, matrix.shape, "prolongation")
        self.down = Operator(self.transposed, self.transposed.shape, "restriction")


class CoarseSystem:
    """One pair of levels during a solve. It keeps its factors for as long as they serve."""

    def __init__(
        self,
        y: Transfer,
        u: Transfer,
        rows: Transfer,
        budget: Budget,
        eliminates: bool = False,
        nested: Nested | None = None,
    ) -> None:
        """`rows` is `y`, unless the rows have weights. If it `eliminates`, the plan is for c_y.

        One that is `nested` has no factors of its own.
        """
        self._transfers, self.plan = (y, u, rows), Plan(budget)
        self._eliminates, self.nested, self._poll = eliminates, nested, budget.poll
        self._cost_plan = Plan(Budget(poll=budget.poll, memory=math.inf))  # a small part of that
        self.states, self.controls = y.matrix.shape[1], u.matrix.shape[1]
        self._edges = [self.states, self.states + self.controls]
        self._factors: Solves | None = None
        self._cost_factors: Solves | None = None
        self._fine_coupling: Operator | None = None

    def fit(self, fine: Fine, seconds: float) -> bool:
        """False if a factorization would take longer than that, or is over the budget."""
        largest = _LARGEST_DRIFT if self._fine_coupling is None else _LARGEST_BALANCED_DRIFT
        if self._factors and not self.nested and self._drift(fine) <= largest:
            return True
        self.forget()
        y, u, rows = self._transfers
        observed = sparse.diags_array(fine.observed, format="csr")
        self._observed = projected(y.transposed, observed, y.matrix)
        self._fine_cost = Operator(fine.cost, fine.cost.shape, "regularization")
        cost = projected(u.transposed, fine.cost, u.matrix)
        self._cost = cost + sparse.diags_array(DEFINITE * cost.diagonal(), format="csr")
        c_y = projected(rows.transposed, fine.c_y, y.matrix)
        c_u = projected(rows.transposed, fine.c_u, u.matrix)
        if self.nested:
            self.nested.fit(self._observed, self._cost, c_y, c_u)
            self._factors = self.nested
            return True
        if self._eliminates:
            system = System.of(c_y, "the coarse c_y")
        else:
            layout = [[self._observed, None, c_y.T], [None, self._cost, c_u.T], [c_y, c_u, None]]
            system = System.of(sparse.block_array(layout, format="csr"), "the coarse system")
        if not (np.isfinite(system.stored.data).all() and self.plan.beats(system, seconds)):
            return False
        if self._eliminates:
            factors = self.plan.factorize(system)
            self._factors = Eliminated(self._observed, self._cost, factors, c_u, self._poll)
        else:
            signs = np.repeat([1.0, -1.0], [self._edges[1], self.states])
            self._factors = self.plan.factorize(system, signs)
        return True

    @property
    def cost(self) -> Cost | None:
        """Of its factors, once they have been planned."""
        planned = self.plan.cost
        if planned and self._eliminates:
            return elimination_cost(planned, self.states, self.controls)
        return planned

    def forget(self) -> None:
        """Have the next `fit` make new factors."""
        self._factors = self._cost_factors = self._fine_coupling = None

    def block_solve(self, blocks: Blocks, fine: Fine) -> BlockSolve:
        """The coarse system, and then the block-triangular method on the residual.

        That method would magnify what is left of the smooth controls by H/R, so its solve with R
        leaves them out.
        """
        c_y, c_u, hessian, shift = blocks.c_y, blocks.c_u, blocks.hessian, blocks.shift
        cost, to_u = Operator(fine.cost, fine.cost.shape, "regularization"), self._transfers[1]
        (m, k), space = c_u.shape, VectorSpace(sum(c_u.shape))
        if self._cost_factors is None:
            system = System.of(self._cost, "the coarse regularization")
            self._cost_plan.beats(system)
            self._cost_factors = self._cost_plan.factorize(system)
        old_cost, cost_factors = self._fine_cost, self._cost_factors

        def rough_control_solve(b: Vector) -> None:
            smooth = to_u.up.matvec(solved(cost_factors, to_u.down.matvec(b)))
            old_cost.apply(smooth, b, -1.0, add=True)
            blocks.control_solve(b)

        smoother = triangular.with_control_solve(blocks, rough_control_solve)

        def solve(a: Vector, b: Vector, r: Vector) -> None:
            z = new_vector(2 * m + k)
            y, u, adjoint = parts = np.split(z, [m, m + k])
            for transfer, coarse, part in zip(
                self._transfers, self._solution(a, b, r), parts, strict=True
            ):
                transfer.up.apply(coarse, part)
            if hessian is None:
                a -= fine.observed * y
                cost.apply(u, b, -1.0, add=True)
            else:
                image = hessian.matvec(z[: m + k])
                space.axpy(-1.0, image[:m], a)
                space.axpy(-1.0, image[m:], b)
                if shift or blocks.on_u is not None:  # W lacks both
                    barrier = 0.0 if blocks.on_u is None else blocks.on_u * u
                    b -= (shift * cost.matvec(u) + barrier) / (1 + shift)
            c_y.apply_transposed(adjoint, a, -1.0, add=True)
            c_u.apply_transposed(adjoint, b, -1.0, add=True)
            c_y.apply(y, r, -1.0, add=True)
            c_u.apply(u, r, -1.0, add=True)
            smoother(a, b, r)
            for part, out in zip(parts, (a, b, r), strict=True):
                space.axpy(1.0, part, out)

        return solve

    def control_solve(self, blocks: Blocks, fine: Fine) -> Transform:
        """A positive definite stand-in for H⁻¹, which takes no state solve.

        It is T + (I − T H̃) R⁻¹ (I − H̃ T), as in balancing (Mandel, 1993). H̃ is H with the states
        on the coarse level, and T = Q (QᵀH̃ Q)⁻¹ Qᵀ. It keeps the c_u and R of the factors, or
        T H̃ would be no projection, and R⁻¹ would magnify the difference.
        """
        if self._fine_coupling is None:
            self._fine_coupling = Operator(fine.c_u.copy(), fine.c_u.shape, blocks.c_u.name)
        c_u, cost = self._fine_coupling, self._fine_cost
        _, to_u, to_rows = self._transfers

        def solve(b: Vector) -> None:
            _, first, adjoint = self._solution(None, b, None)
            cost.apply(to_u.up.matvec(first), b, -1.0, add=True)
            c_u.apply_transposed(to_rows.up.matvec(adjoint), b, -1.0, add=True)
            blocks.control_solve(b)
            second = self._solution(None, cost.matvec(b), c_u.matvec(b))[1]
            to_u.up.apply(first - second, b, add=True)

        return solve

    def _solution(self, *sides: Vector | None) -> list[Vector]:
        """The coarse (y, u, λ) for the fine (a, b, r)."""
        assert self._factors
        coarse = np.zeros(self._edges[1] + self.states)
        parts = np.split(coarse, self._edges)
        for transfer, side, part in zip(self._transfers, sides, parts, strict=True):
            if side is not None:
                transfer.down.apply(side, part)
        self._factors.solve(coarse, coarse)
        return parts

    def _drift(self, fine: Fine) -> float:
        """The relative size of one step of iterative refinement, for a source with every mode."""
        assert self._factors
        probes = (VectorSpace(0).probe(size) for size in (self.states, self.controls))
        source = np.concatenate(
            [m @ v for m, v in zip((self._observed, self._cost), probes, strict=True)]
            + [np.zeros(self.states)]
        )
        old = np.split(solved(self._factors, source), self._edges)
        y, u, adjoint = (t.up.matvec(part) for t, part in zip(self._transfers, old, strict=True))
        new = self._solution(
            fine.observed * y + fine.c_y.T @ adjoint,
            fine.cost @ u + fine.c_u.T @ adjoint,
            fine.c_y @ y + fine.c_u @ u,
        )

        def energy(y: Vector, u: Vector) -> float:
            return float(y @ (self._observed @ y) + u @ (self._cost @ u))

        error = energy(new[0] - old[0], new[1] - old[1])
        return float(np.sqrt(abs(error) / (energy(old[0], old[1]) or 1.0)))
