"""The constraint preconditioner with Gauss-Newton's W, for an objective that sees few states.

There W_yy = BᵀB with few rows in B, and the reduced Hessian is R + JᵀJ with J = B c_y⁻¹ c_u.
Each row of J costs an adjoint solve, and Woodbury's formula then inverts the sum exactly:

    (R + JᵀJ)⁻¹ = R⁻¹ − R⁻¹Jᵀ (I + J R⁻¹Jᵀ)⁻¹ J R⁻¹.
"""

import math

import numpy as np
from scipy import linalg, sparse

from ..algebra import Csr, Vector
from ..evaluation import Logbook
from ..solves import Solves, solved
from .blocks import Blocks, BlockSolve, Prospect
from .controls import Transform
from .sensitivities import AT_ONCE, Sensitivities, root_of
from .timing import block_solve_seconds, iteration_seconds, pace_since, usual_iterations

_QUICK = 0.15  # digits an iteration, at which no J repays the work of looking for B
_FEW = 25  # iterations of a projection's step, likewise
_MISLED = 30  # iterations under an exact J, which only the curvature of c explains
_DEARER = 2  # an iteration, over the block-triangular method's
_GROWTH = 0.4  # a J that is off by E costs a Krylov solve this many iterations times ‖E R^-½‖
_PRODUCT, _PASS, _DENSE = 5e-10, 4e-9, 2e-11  # seconds: an entry of c_u, one of J, a term of JR⁻¹Jᵀ
# Entries of J R⁻¹ at a time. After each product BLAS's threads spin, and slow the next solves.
_IMAGES = 1 << 23
_SAME = 1e-12  # the relative change up to which R⁻¹ is the same


class LowRank:
    """For one solve. It keeps J until its errors would cost more iterations than a new one."""

    NAME = "an exact term for the observations"

    def __init__(self, logbook: Logbook) -> None:
        self._logbook, self._poll = logbook, logbook.budget.poll
        self._observed: Csr | None = None  # W_yy
        self._root: Csr | None = None  # B
        self._jacobian: Vector | None = None
        self._gram: tuple[Vector, Vector] | None = None  # a probe's image, and the factor
        self._is_exact, self._cost = True, 0.0  # of J; the latter in iterations
        self._is_metric, self._uses = False, 0  # the latter since the last `build`

    def prospect(self, blocks: Blocks) -> Prospect:
        """It may take over if J costs less than a usual Krylov solve would at the present pace."""
        pace = pace_since(self._logbook, self._logbook.chosen_at)
        if pace is None or pace >= _QUICK or blocks.in_use is None:
            return Prospect.UNFIT
        if (root := self._read(blocks)) is None:
            return Prospect.UNFIT
        price = self._price(blocks, Sensitivities(root, blocks.in_use[0]))
        is_quicker = price <= usual_iterations(self._logbook, pace)
        return Prospect.POSSIBLE if is_quicker else Prospect.UNFIT

    def has_changed_mind(self, blocks: Blocks) -> bool:
        if is_due := not self._is_exact and _DEARER * self._logbook.iterations > self._cost:
            self._jacobian = None
        return is_due

    def serves_projection(self, blocks: Blocks) -> bool:
        """From the first step whose iterations have cost as much as J would."""
        done = self._logbook.iterations
        if not self._is_metric and done >= _FEW and (root := self._read(blocks)) is not None:
            self._is_metric = self._price(blocks, Sensitivities(root, blocks.solves())) <= done
        return self._is_metric

    def control_solve(self, blocks: Blocks) -> Transform | None:
        """(R + JᵀJ)⁻¹, which is positive definite however old J is. None if it does not apply."""
        if (root := self._read(blocks)) is None:
            return None
        jacobian, space = self._fitted(blocks, blocks.solves(), root), blocks.space
        if (factor := self._factor(blocks, jacobian)) is None:
            return None

        def solve(b: Vector) -> None:
            blocks.control_solve(image := b.copy())
            weights = _solved_by(factor, space.dots(jacobian, image))
            space.add_rows(-weights, jacobian, b)
            blocks.control_solve(b)

        self.NAME = f"an exact term of rank {len(jacobian)} for the observations"
        return solve

    def build(self, blocks: Blocks) -> BlockSolve | None:
        if (control_solve := self.control_solve(blocks)) is None:
            return None
        self._uses = 0
        assert self._root is not None
        assert blocks.in_use
        c_u, solves, root = blocks.c_u, blocks.in_use[0], self._root
        seen = np.unique(root.indices)
        observed = sparse.csr_array(root[:, seen].T @ root[:, seen])

        def adjoint_for(a: Vector, y: Vector) -> Vector:
            a[seen] -= observed @ y[seen]
            return solved(solves, a, transposed=True)

        def solve(a: Vector, b: Vector, r: Vector) -> None:
            self._uses += 1
            self._logbook.is_misled = self._is_exact and self._uses >= _MISLED
            y = solved(solves, r)
            c_u.apply_transposed(adjoint_for(a.copy(), y), b, -1.0, add=True)
            control_solve(b)
            y -= solved(solves, c_u.matvec(b))
            r[:] = adjoint_for(a, y)
            a[:] = y

        return solve

    def _read(self, blocks: Blocks) -> Csr | None:
        """B, if the method applies."""
        if blocks.hessian is None or not sparse.issparse(hessian := blocks.hessian.matrix):
            return None
        if blocks.on_y is not None or blocks.cost_matrix() is None:  # R⁻¹ must be linear
            return None
        if not (sparse.issparse(blocks.c_u.matrix) and blocks.matrix.matrix is not None):
            return None
        m, controls = blocks.c_u.shape
        observed = sparse.csr_array(hessian)[:m, :m]
        if self._observed is None or (observed != self._observed).nnz:
            self._observed, self._root, self._jacobian = observed, root_of(observed), None
        if (root := self._root) is None:
            return None
        return root if self._logbook.budget.allows(8 * root.shape[0] * controls, 0) else None

    def _price(self, blocks: Blocks, sensitivities: Sensitivities) -> float:
        """Of J and its factors, in iterations of the block-triangular method."""
        c_y, cost = blocks.matrix.matrix, blocks.cost_matrix()
        c_u = sparse.csr_array(blocks.c_u.matrix)
        rank, (m, controls) = sensitivities.root.shape[0], blocks.c_u.shape
        share = sensitivities.size / m  # of one source
        seconds = sensitivities.solve_count * share * block_solve_seconds(c_y)
        seconds += rank * (block_solve_seconds(cost) + _PRODUCT * share * c_u.nnz)
        seconds += rank * controls * (_PASS + _DENSE * rank)
        return float(seconds / iteration_seconds(c_y, c_u, cost))

    def _fitted(self, blocks: Blocks, solves: Solves, root: Csr) -> Vector:
        """J. One combination of the rows shows how far it has changed."""
        sensitivities = Sensitivities(root, solves)
        self._cost = self._price(blocks, sensitivities)
        if self._jacobian is not None:
            probe = blocks.space.probe(root.shape[0])
            error = blocks.c_u.rmatvec(solved(solves, probe @ root, transposed=True))
            blocks.space.add_rows(-probe, self._jacobian, error)
            blocks.control_solve(image := error.copy())
            iterations = _GROWTH * math.sqrt(abs(blocks.space.dot(error, image)))
            if _DEARER * iterations <= self._cost:
                self._is_exact = iterations < 1
                return self._jacobian
        self._jacobian = self._gram = None  # frees them first
        self._jacobian = sensitivities.jacobian(sparse.csr_array(blocks.c_u.matrix), self._poll)
        self._is_exact = True
        return self._jacobian

    def _factor(self, blocks: Blocks, jacobian: Vector) -> Vector | None:
        """Cholesky's upper one, of I + J R⁻¹Jᵀ. A shift or a barrier changes R."""
        norm, rank = blocks.space.norm, len(jacobian)
        blocks.control_solve(image := blocks.space.probe(jacobian.shape[1]))
        if self._gram is None or not norm(image - self._gram[0]) <= _SAME * norm(image):
            gram, step = np.eye(rank), max(_IMAGES // jacobian.shape[1], AT_ONCE)
            for first in range(0, rank, step):
                self._poll()
                rows = slice(first, first + step)
                blocks.control_solve(images := jacobian[rows].copy())
                gram[first:, rows] += jacobian[first:] @ images.T
            try:
                upper = np.asarray(np.linalg.cholesky(gram).T, np.float64)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(upper).all():
                return None
            self._gram = image, upper
        return self._gram[1]


def _solved_by(upper: Vector, b: Vector) -> Vector:
    return np.asarray(linalg.blas.dtrsv(upper, linalg.blas.dtrsv(upper, b, trans=1)))
