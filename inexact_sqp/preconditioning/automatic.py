"""The preconditioner of a problem that has none, made from the entries of its matrices.

A mesh gets the block methods of a PDE, unless it is small and has bounds. Any other problem gets a
factorization if that is quick, or once it is needed. Problems that are easy without either are
left alone.
"""

import math
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg

from ..algebra import Csr, InPlaceOperator, Vector
from ..compiled.deadline import check_time
from ..evaluation import TINY_SYSTEM, Logbook, Point
from ..solves.factorization import is_crowded
from .blocks import Blocks, BlockSolve
from .chooser import Chooser
from .controls import Transform
from .direct import Direct
from .inertia import WithInertia
from .matrices import Matrices, entries_of, formed, has_entries, stand_in
from .methods import Method, Request, block_methods
from .range_space import RangeSpace, is_network
from .state_equation import HiddenPDE

_WIDEST, _USUAL_ROW = 5, 10  # a 3D mesh's width over size^(2/3), with so many entries a row
_EASY, _FEW = 1e-4, 30  # CG on a well-conditioned A Aᵀ reaches this in so many iterations
_SMALL = 2000  # up to this n + m, GMRES needs no restarts, and multigrid does not pay
_MOST_COLUMNS = 500  # the n up to which operators may be turned into matrices
_CYCLES = 5  # the cost of an iteration with multigrid, over one without
_QUICK = 50  # Krylov iterations: a factorization that costs no more is made at once
_LONG_STEP = 200  # products with A, without a preconditioner
_LONG_SOLVE = 30  # iterations with a block method, before a factorization may take over
_NARROW = 50  # up to this width, as in time stepping, nothing is faster than factorizing
_REMEDY = (
    "Give `preconditioner`, or pose the model as a PDEProblem with your own `state_solver` "
    "(docs/preconditioning.md)."
)


class AutomaticPreconditioner:
    """For one solve. It works in the user's units, in which a mesh's matrices have a structure."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._chooser: Chooser | None = None
        self._factors, self.is_factorized = WithInertia(logbook), False
        self.is_hard = False  # whether A is large and ill-conditioned
        self._forms = False  # whether operators give up their entries, by a product a column
        self._equation: HiddenPDE | None = None
        self._products: int | None = None  # with A, before the last step
        self._matrices: Matrices | None = None
        self._multipliers = np.empty(0)  # those of W in the matrices
        self._plain: InPlaceOperator | None = None  # without a shift; a step may ask for it twice

    @property
    def is_active(self) -> bool:
        return self._matrices is not None

    @property
    def is_convex(self) -> bool | None:
        return self._factors.is_convex if self.is_factorized else None

    def may_serve(self, point: Point) -> bool:
        return _is_large(point) and has_entries(point.given_jacobian)

    def prepare(self, point: Point) -> None:
        """Decide for the step from this point."""
        if point.n + point.m <= TINY_SYSTEM:  # GMRES is then a factorization, and reveals the rank
            return
        counts = point.evaluator.counts
        before, self._products = self._products, counts.jacobian_products or counts.hessian_products
        spent = 0 if before is None else self._products - before
        # Krylov iterations have cost more than finding a small problem's entries would.
        is_small = point.n <= _MOST_COLUMNS and point.n * point.m <= _MOST_COLUMNS * _SMALL
        self._forms |= is_small and not self._chooser and spent >= max(point.n, _LONG_STEP / 2)
        was_long = spent >= _LONG_STEP or self._forms
        if self._chooser or self.is_factorized or before is None or was_long:
            self._read(point)
        matrices = self._matrices
        is_slow = self._chooser and spent >= _LONG_STEP / 2
        if is_slow and matrices and self._can_factorize(matrices, _CYCLES * spent):
            self._chooser, self.is_factorized = None, True
        elif self._chooser or not matrices:
            self.is_factorized = False
        elif not (self.is_factorized and self._can_factorize(matrices, math.inf)):
            self._choose(point, matrices, was_long)

    def __call__(self, point: Point, shift: float, diagonal: Vector | None) -> InPlaceOperator:
        if point.multipliers is not self._multipliers:  # they were reset
            self._read(point)
        matrices, metric = self._matrices, point.evaluator.given_metric
        assert matrices
        if self.is_factorized and metric is None:
            return self._factors(matrices.with_diagonal(shift, diagonal))
        if self.is_factorized:
            return self._factors(matrices.modified(shift, metric, diagonal))
        assert self._chooser
        if shift or diagonal is not None:
            self._plain = None
            return self._chooser(self._request(matrices.modified(shift, metric, diagonal)))
        self._plain = self._plain or self._chooser(self._request(matrices))
        return self._plain

    def _read(self, point: Point) -> None:
        self._matrices = self._plain = None  # free them first
        self._multipliers = point.multipliers
        read = partial(entries_of, keeps_zeros=not self._chooser)
        read = partial(formed, poll=point.evaluator.poll) if self._forms else read
        if (jacobian := read(point.given_jacobian)) is not None:
            hessian = read(point.given_hessian)
            is_exact = hessian is not None
            hessian = hessian if is_exact else stand_in(point.given_hessian)
            self._matrices = Matrices(hessian, jacobian, is_exact)

    def _request(self, matrices: Matrices) -> Request:
        equation = self._equation

        def blocks() -> Blocks:
            assert equation
            return equation.blocks(matrices)

        def embed(solve: BlockSolve) -> Transform:
            assert equation
            return equation.embed(matrices, solve)

        return Request(sum(matrices.jacobian.shape), blocks, lambda: matrices, embed)

    def _choose(self, point: Point, matrices: Matrices, was_long: bool) -> None:
        logbook = self._logbook
        self.is_hard = is_hard = _is_large(point) and _is_ill_conditioned(matrices.jacobian)
        # Under bounds, exact solves also halve the outer iterations.
        is_quick = is_hard and point.evaluator.has_inequalities
        is_quick = is_quick and self._can_factorize(matrices, _QUICK / 2)
        methods = self._on_mesh(point, matrices) if is_hard and not is_quick else []
        if (
            methods
            and self._equation
            and self._equation.has_remote_bounds(matrices, point.evaluator.bounds)
        ):
            # Such steps are likely to be slow, and rough ones lead a nonconvex problem astray.
            methods = [] if self._can_factorize(matrices, _CYCLES * _LONG_STEP / 2) else methods
        iterations = math.inf if is_hard or was_long else _QUICK
        self.is_factorized = not methods and self._can_factorize(matrices, iterations)
        if self.is_factorized:
            return
        if is_hard and not methods:
            if not matrices.is_exact and (direct := Direct(logbook, 0)).is_affordable(matrices):
                methods = [direct]
            else:
                logbook.note("none", "no state solves work, and a sparse LU is over the budget")
        if methods:
            self._chooser = Chooser(methods, logbook, _REMEDY)
        else:
            self._matrices = None

    def _can_factorize(self, matrices: Matrices, iterations: float) -> bool:
        return matrices.is_exact and self._factors.costs_less_than(matrices, iterations)

    def _on_mesh(self, point: Point, matrices: Matrices) -> list[Method]:
        check_time()
        matrices.hessian.eliminate_zeros()
        matrices.jacobian.eliminate_zeros()
        whole, logbook = matrices.assembled(), self._logbook
        # Coarse levels fill in on graphs that are wider than a 3D mesh's.
        if not _NARROW < _width(whole) <= _widest_mesh(whole):
            return []
        if is_network(matrices):
            return [RangeSpace(logbook.budget), Direct(logbook, _LONG_SOLVE)]
        check_time()
        sides = point.evaluator.constraint_bounds
        is_equality = sides.lower == sides.upper if sides else np.ones(point.m, dtype=bool)
        self._equation = HiddenPDE.find(matrices, is_equality, logbook.budget)
        return [Direct(logbook, _LONG_SOLVE), *block_methods("auto")] if self._equation else []


def _is_large(point: Point) -> bool:
    return point.m > 0 and point.n + point.m > _SMALL


def _widest_mesh(matrix: Csr) -> float:
    """Several unknowns at a node, or elements of higher order, widen a mesh's graph."""
    crowding = math.cbrt(max(1.0, matrix.nnz / matrix.shape[0] / _USUAL_ROW))
    return float(_WIDEST * matrix.shape[0] ** (2 / 3) * crowding)


def _width(matrix: Csr) -> float:
    """That of the matrix's band in reverse Cuthill-McKee order, and its few dense rows."""
    kept = ~is_crowded(matrix)
    graph = abs(matrix)[kept][:, kept]
    graph = sparse.csr_array(graph + graph.T + sparse.eye_array(graph.shape[0]))
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    reach = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return math.sqrt(np.mean(np.square(reach, dtype=float))) + int((~kept).sum())


def _is_ill_conditioned(jacobian: Csr) -> bool:
    """Whether conjugate gradients on A Aᵀ are slow. A lack of rank alone does not slow them."""
    matrix = jacobian / (abs(jacobian).max() or 1.0)
    size = matrix.shape[0]
    normal = LinearOperator((size, size), lambda v: matrix @ (matrix.T @ v), dtype=float)
    b = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[1])
    return bool(cg(normal, b, rtol=_EASY, maxiter=_FEW, callback=lambda _: check_time())[1])
