"""Multigrid for an assembled matrix: ours for SciPy's, and PETSc's own for PETSc's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import InPlaceOperator, Operator
from inexact_sqp.space import VectorSpace

from .multigrid import ReusedMultigrid
from .petsc import PetscOperator, load_petsc
from .preconditioners import OwnSolves, StateSolves

_LARGEST_DRIFT = 0.3  # of the diagonal
_LARGEST_LOSS = 0.1  # in the error that a cycle leaves of a smooth vector


def petsc_matrix(operator: Operator) -> PetscOperator | None:
    source = operator._source
    return source if isinstance(source, PetscOperator) and source.mat is not None else None


def diagonal_of(operator: Operator) -> Vector:
    return (petsc_matrix(operator) or operator).diagonal()


def acts_symmetrically(operator: Operator, space: VectorSpace) -> bool:
    probe = space.probe(operator.shape[0])
    image = operator.matvec(probe)
    return space.norm(operator.rmatvec(probe) - image) <= 1e-12 * space.norm(image)


class Levels:
    """The levels of one solve. On several ranks, a SciPy matrix gets them for its own block."""

    def __init__(self, make: Callable[[Any], Any] | None, prefix: str, space: VectorSpace) -> None:
        self._ours, self._petsc = ReusedMultigrid(make), _PetscLevels(make, prefix, space)

    def fit(self, operator: Operator, diagonal: Vector | None = None) -> StateSolves:
        """Cycles for operator + diag(diagonal)."""
        if petsc_matrix(operator):
            return self._petsc.fit(operator, diagonal)
        if not operator.shape[0]:
            return OwnSolves(operator)  # on an empty slice there is nothing to do
        return self._ours.fit(operator, diagonal)


class _PetscLevels:
    """A solver on a copy of the matrix, which is renewed only when the solver has got worse."""

    def __init__(self, make: Callable[[Any], Any] | None, prefix: str, space: VectorSpace) -> None:
        self._make, self._prefix, self._space = make, prefix, space
        self._solves: OwnSolves | None = None
        self._copy: Any = None

    def fit(self, operator: Operator, diagonal: Vector | None) -> StateSolves:
        space, added = self._space, 0.0 if diagonal is None else diagonal
        entries = diagonal_of(operator) + added
        if self._solves:
            drift = np.abs(entries - self._entries) > _LARGEST_DRIFT * np.abs(entries)
            if not space.any(drift.any()) and self._error(operator, added) <= self._tolerated:
                return self._solves
        self._solves = solves = self._renewed(operator, diagonal)
        self._entries: Vector = entries
        self._smooth = np.empty_like(entries)
        solves.solve(np.sign(entries), self._smooth)
        self._smooth /= space.max_norm(self._smooth) or 1.0
        self._tolerated: float = self._error(operator, added) + _LARGEST_LOSS
        return solves

    def _renewed(self, operator: Operator, diagonal: Vector | None) -> OwnSolves:
        given = petsc_matrix(operator)
        assert given
        assert given.mat is not None
        is_first = self._copy is None
        if is_first:
            self._copy = given.mat.copy()
        else:  # while no entry is new, PETSc's multigrid keeps its interpolation
            self._copy.zeroEntries()
            self._copy.axpy(1.0, given.mat)
        if diagonal is not None:
            PetscOperator(self._copy).add_to_diagonal(diagonal)
        if is_first:
            self._solver = self._new_solver()
        inverse: InPlaceOperator = PetscOperator(self._solver)
        if acts_symmetrically(operator, self._space):  # not every PC has a transpose
            inverse = InPlaceOperator(inverse.shape, inverse.apply, inverse.apply)
        return OwnSolves(Operator(inverse, operator.shape, "multigrid(matrix)"))

    def _new_solver(self) -> Any:
        petsc = load_petsc()
        if self._make:
            solver = self._make(self._copy)
            if not isinstance(solver, petsc.KSP | petsc.PC):
                found = type(solver).__name__
                raise TypeError(f"multigrid(matrix): expected a PETSc KSP or PC, got {found}")
            return solver
        solver = petsc.PC().create(self._copy.comm)
        solver.setOptionsPrefix(self._prefix)
        solver.setType("gamg")
        solver.setOperators(self._copy)
        solver.setFromOptions()
        return solver

    def _error(self, operator: Operator, added: Vector | float) -> float:
        assert self._solves
        recovered = np.empty_like(self._smooth)
        self._solves.solve(operator.matvec(self._smooth) + added * self._smooth, recovered)
        return self._space.max_norm(recovered - self._smooth)
