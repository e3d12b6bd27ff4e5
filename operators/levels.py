"""`PDEProblem`'s solves: ours on SciPy's matrices, PETSc's on its own, or the user's."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Literal

import numpy as np

from inexact_sqp.algebra import ASSEMBLY, InPlaceOperator, Operator, Vector, VectorSpace, trim_heap
from inexact_sqp.preconditioning.controls import COST_ACCURACY
from inexact_sqp.solves import ACCURACY, USES, Budget, Inverse, OwnSolves, Solves

from .petsc import PetscOperator, load_petsc

_LARGEST_DRIFT = 0.3  # of the diagonal
_SET_UP = 100  # the memory that one takes and frees, in vectors
_LARGEST_LOSS = 0.3  # in the error that a cycle leaves of a smooth vector


def petsc_matrix(operator: Operator) -> PetscOperator | None:
    source = operator.source
    return source if isinstance(source, PetscOperator) and source.mat is not None else None


def acts_symmetrically(operator: Operator, space: VectorSpace) -> bool:
    probe = space.probe(operator.shape[0])
    image = operator.matvec(probe)
    length = space.norm(image)
    operator.apply_transposed(probe, image, -1.0, add=True)
    return space.norm(image) <= ASSEMBLY * length


class Levels(Inverse):
    """For one solve. On several ranks, a SciPy matrix gets solves with its own block."""

    def __init__(
        self,
        space: VectorSpace,
        budget: Budget,
        of: Literal["state", "control"],
        make: Callable[[Any], Any] | None = None,
    ) -> None:
        super().__init__(budget, make, ACCURACY if of == "state" else COST_ACCURACY)
        self._petsc, self._is_petsc = _PetscLevels(make, f"{of}_", space), False

    def fit(self, operator: Operator, added: Vector | None = None, uses: int = USES) -> Solves:
        if given := petsc_matrix(operator):
            self._is_petsc, self.name = True, "PETSc"
            return self._petsc.fit(operator, given, added)
        return super().fit(operator, added, uses)

    def tighten(self) -> bool:
        return not self._is_petsc and super().tighten()


class _PetscLevels:
    """A solver on a copy of the matrix, which is renewed only when the solver has got worse."""

    def __init__(self, make: Callable[[Any], Any] | None, prefix: str, space: VectorSpace) -> None:
        self._make, self._prefix, self._space = make, prefix, space
        self._solves: OwnSolves | None = None

    def fit(self, operator: Operator, given: PetscOperator, diagonal: Vector | None) -> Solves:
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
        trim_heap(_SET_UP * entries.nbytes)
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
        solver = self._make(matrix) if self._make else gamg(matrix, self._prefix)
        if not isinstance(solver, petsc.KSP | petsc.PC):
            found = type(solver).__name__
            raise TypeError(f"multigrid(matrix): expected a PETSc KSP or PC, got {found}")
        return PetscOperator(solver)

    def _error(self, operator: Operator, added: Vector | float) -> float:
        assert self._solves
        recovered = np.empty_like(self._smooth)
        self._solves.solve(operator.matvec(self._smooth) + added * self._smooth, recovered)
        return self._space.max_norm(recovered - self._smooth)


def gamg(matrix: Any, prefix: str) -> Any:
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
