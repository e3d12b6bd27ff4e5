"""Multigrid for an assembled matrix: ours for SciPy's, and PETSc's own for PETSc's."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator
from inexact_sqp.memory import make_room
from inexact_sqp.solves.multigrid import Multigrid, ReusedMultigrid
from inexact_sqp.space import VectorSpace

from .petsc import PetscOperator, load_petsc
from .preconditioners import OwnSolves, StateSolves

_LARGEST_DRIFT = 0.3  # of the diagonal
_ROUNDED, _PLAINLY_SKEW = 1e-12, 0.05
_LARGEST_SKEW_ERROR = 0.2  # of a solve with the matrix in place of its transpose
_SET_UP = 100  # the memory that one takes and frees, in vectors
_LARGEST_LOSS = 0.3  # in the error that a cycle leaves of a smooth vector


def petsc_matrix(operator: Operator) -> PetscOperator | None:
    source = operator._source
    return source if isinstance(source, PetscOperator) and source.mat is not None else None


def diagonal_of(operator: Operator) -> Vector:
    return (petsc_matrix(operator) or operator).diagonal()


def acts_symmetrically(operator: Operator, space: VectorSpace) -> bool:
    return _skewness(operator, space) <= _ROUNDED


def _skewness(operator: Operator, space: VectorSpace) -> float:
    """‖(B − Bᵀ) v‖ / ‖B v‖ for a rough v."""
    probe = space.probe(operator.shape[0])
    image = operator.matvec(probe)
    length = space.norm(image)
    operator.apply_transposed(probe, image, -1.0, add=True)
    return space.norm(image) / (length or 1.0)


class Levels:
    """The levels of one solve. On several ranks, a SciPy matrix gets them for its own block."""

    def __init__(self, make: Callable[[Any], Any] | None, prefix: str, space: VectorSpace) -> None:
        self._ours, self._petsc = ReusedMultigrid(make), _PetscLevels(make, prefix, space)
        self._space = space

    def fit(self, operator: Operator, diagonal: Vector | None = None) -> StateSolves:
        """Cycles for operator + diag(diagonal)."""
        if given := petsc_matrix(operator):
            return self._petsc.fit(operator, given, diagonal)
        if not operator.shape[0]:
            return OwnSolves(operator)  # on an empty slice there is nothing to do
        return self._ours.fit(operator, diagonal)

    def fit_both_ways(self, operator: Operator) -> Multigrid | None:
        """A cycle for a sparse matrix that serves its transpose too, if it is symmetric enough."""
        space = self._space
        skewness = _skewness(operator, space)
        if not skewness <= _PLAINLY_SKEW:
            return None
        cycle = self._ours.fit(operator)
        if not isinstance(cycle, Multigrid):
            return None
        if skewness <= _ROUNDED:
            return cycle
        # Convection that rough vectors hardly feel may still rule the smooth ones.
        smooth, error = np.empty((2, operator.shape[0]))
        cycle.solve(space.probe(smooth.size), smooth)
        cycle.solve(operator.matvec(smooth) - operator.rmatvec(smooth), error)
        return cycle if space.norm(error) <= _LARGEST_SKEW_ERROR * space.norm(smooth) else None


class _PetscLevels:
    """A solver on a copy of the matrix, which is renewed only when the solver has got worse."""

    def __init__(self, make: Callable[[Any], Any] | None, prefix: str, space: VectorSpace) -> None:
        self._make, self._prefix, self._space = make, prefix, space
        self._solves: OwnSolves | None = None

    def fit(self, operator: Operator, given: PetscOperator, diagonal: Vector | None) -> StateSolves:
        space, added = self._space, 0.0 if diagonal is None else diagonal
        entries = given.diagonal() + added
        if self._solves:
            drift = np.abs(entries - self._entries) > _LARGEST_DRIFT * np.abs(entries)
            if not space.any(drift.any()) and self._error(operator, added) <= self._tolerated:
                return self._solves
        self._solves = None
        inverse = self._renewed(given, diagonal)
        if acts_symmetrically(operator, space):  # not every PC has a transpose
            inverse = InPlaceOperator(inverse.shape, inverse.apply, inverse.apply)
        self._solves = solves = OwnSolves(Operator(inverse, operator.shape, "multigrid(matrix)"))
        self._entries: Vector = entries
        self._smooth = np.empty_like(entries)
        solves.solve(np.sign(entries), self._smooth)
        make_room(_SET_UP * entries.nbytes)
        self._smooth /= space.max_norm(self._smooth) or 1.0
        self._tolerated: float = self._error(operator, added) + _LARGEST_LOSS
        return solves

    def _renewed(self, given: PetscOperator, diagonal: Vector | None) -> InPlaceOperator:
        petsc = load_petsc()
        assert given.mat is not None
        petsc.garbage_cleanup(given.mat.comm)  # frees the old levels first
        matrix = given.mat.copy()
        if diagonal is not None:
            PetscOperator(matrix).add_to_diagonal(diagonal)
        solver = self._make(matrix) if self._make else _gamg(matrix, self._prefix)
        if not isinstance(solver, petsc.KSP | petsc.PC):
            found = type(solver).__name__
            raise TypeError(f"multigrid(matrix): expected a PETSc KSP or PC, got {found}")
        return PetscOperator(solver)

    def _error(self, operator: Operator, added: Vector | float) -> float:
        assert self._solves
        recovered = np.empty_like(self._smooth)
        self._solves.solve(operator.matvec(self._smooth) + added * self._smooth, recovered)
        return self._space.max_norm(recovered - self._smooth)


def _gamg(matrix: Any, prefix: str) -> Any:
    petsc = load_petsc()
    solver = petsc.PC().create(matrix.comm)
    solver.setOptionsPrefix(prefix)
    solver.setType("gamg")
    solver.setOperators(matrix)
    solver.setFromOptions()
    # In parallel, the Galerkin products' work space is as large as the levels, and would be kept.
    options, name = petsc.Options(), "mat_product_clear"
    with ExitStack() as stack:
        if name not in options:
            options[name] = True
            stack.callback(options.delValue, name)
        solver.setUp()
    return solver
