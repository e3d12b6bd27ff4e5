"""A PDE's functions of (y, u) as functions of x, and what the solver may know of them."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from inexact_sqp.algebra import Box, InPlaceOperator, Operator, OperatorLike, Vector, new_vector
from inexact_sqp.algebra.checks import as_pair, as_vector
from inexact_sqp.algebra.communicator import space_on
from inexact_sqp.barrier import moved_inside
from inexact_sqp.evaluation import Logbook, Structure
from inexact_sqp.preconditioning.side_rows import MOST_ROWS
from inexact_sqp.problem import Problem
from inexact_sqp.result import Result
from inexact_sqp.solves.base import Budget

from .jacobian import Jacobian
from .regularization import Regularization
from .sequencing import Interpolation, carried
from .side_constraints import SideConstraints
from .workspace import Recipe, Workspace


class Model(NamedTuple):
    """The arguments of `PDEProblem` that have these names."""

    states: int
    controls: int
    objective: Callable[[Vector, Vector], float]
    gradient: Callable[[Vector, Vector], tuple[ArrayLike, ArrayLike]]
    residual: Callable[[Vector, Vector], ArrayLike]
    jacobian: Callable[[Vector, Vector], tuple[OperatorLike, OperatorLike]]
    hessian: Callable[[Vector, Vector, Vector], OperatorLike] | None


class StateAndControl(Structure):
    """Each thread that solves the problem has a `Workspace` of its own here."""

    size: int
    spares_arguments = True

    def __init__(
        self,
        problem: Problem,
        model: Model,
        recipe: Recipe,
        interpolation: Interpolation | None,
        side: SideConstraints | None,
    ) -> None:
        super().__init__(problem)
        self.model, self._recipe, self._interpolation = model, recipe, interpolation
        self.size, self._side = model.states + model.controls, side
        self.has_side_constraints = side is not None
        if side:
            self.advice = side.advice(model.states)
        self.blocks = {"y": slice(model.states), "u": slice(model.states, None)}
        self.metric_curvature = math.inf if recipe.regularization is None else 1.0
        self._workspaces: dict[int, Workspace] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_workspaces": {}}  # a copy is in no solve

    def split(self, x: ArrayLike) -> tuple[Vector, Vector]:
        vector = as_vector(x, self.size, "x")
        return vector[self.blocks["y"]], vector[self.blocks["u"]]

    def _copies(self, x: ArrayLike) -> tuple[Vector, Vector]:
        (copy := new_vector(self.size))[:] = as_vector(x, self.size, "x")
        return self.split(copy)

    def carried(self, result: Result) -> Result:
        sizes = self.model.states, self.model.controls
        if self._side:
            self.count_rows(np.zeros(self.size) if result.x.size != self.size else result.x)
        rows = self._side.held if self._side else 0
        return carried(self.problem, *sizes, rows, result, self._interpolation)

    def count_rows(self, x: Vector) -> None:
        def inside() -> Vector:
            space = space_on(self.problem.comm, self.size)
            everywhere = Box.parse((None, None), "bounds").sized(self.size, "bounds")
            return moved_inside(self._bounds or everywhere, x, space, is_warm=False)

        if self._side:
            self._side.count_rows(inside)
            self.problem.constraint_bounds = self.row_bounds()

    def row_bounds(self) -> tuple[Vector, Vector] | None:
        if not self._side:
            return None
        lower, upper = (np.append(np.zeros(self.model.states), b) for b in self._side.bounds())
        return lower, upper

    @property
    def _bounds(self) -> Box | None:
        return Box(*self.problem.bounds) if self.problem.bounds else None

    def metric(self) -> OperatorLike | None:
        cost = self._recipe.regularization
        apply = cost.apply_metric if isinstance(cost, Regularization) else self._apply_metric
        return None if cost is None else InPlaceOperator((self.size, self.size), apply, apply)

    def _apply_metric(self, v: Vector, out: Vector, factor: float, add: bool) -> None:
        present = self._workspace.regularization
        assert present
        present.apply_metric(v, out, factor, add)

    def begin(self, logbook: Logbook) -> None:
        space = space_on(self.problem.comm, self.size)
        work = Workspace(self._recipe, self.model.states, self.model.controls, space, logbook)
        self._workspaces[threading.get_ident()] = work

    def end(self) -> None:
        if work := self._workspaces.pop(threading.get_ident(), None):
            work.release()

    @property
    def _workspace(self) -> Workspace:
        if threading.get_ident() not in self._workspaces:  # the functions are called on their own
            self.begin(Logbook(Budget()))
        return self._workspaces[threading.get_ident()]

    def objective(self, x: Vector) -> float:
        return self.model.objective(*self.split(x))

    def gradient(self, x: Vector) -> Vector:
        f_y, f_u = as_pair(self.model.gradient(*self.split(x)), "gradient(y, u)", "(f_y, f_u)")
        f_y = as_vector(f_y, self.model.states, "gradient(y, u)[0]")
        f_u = as_vector(f_u, self.model.controls, "gradient(y, u)[1]")
        return np.concatenate([f_y, f_u], out=new_vector(self.size))

    def constraints(self, x: Vector) -> Vector:
        side = self._side.values(x) if self._side else None  # first, as `residual` may overwrite x
        c = as_vector(self.model.residual(*self.split(x)), self.model.states, "residual(y, u)")
        return c if side is None else np.concatenate([c, side])

    def jacobian_blocks(self, x: Vector) -> list[OperatorLike]:
        blocks = list(self._state_blocks(x))
        return [*blocks, self._side.jacobian(x).source] if self._side else blocks

    def block_places(self) -> list[tuple[slice, slice]]:
        y, u = self.blocks.values()
        return [(y, y), (y, u), *[(u, slice(None))] * self.has_side_constraints]

    def _state_blocks(self, x: Vector) -> tuple[OperatorLike, OperatorLike]:
        return as_pair(self.model.jacobian(*self._copies(x)), "jacobian(y, u)", "(c_y, c_u)")

    def jacobian(self, x: Vector) -> OperatorLike:
        work, m, n = self._workspace.at(x), self.model.states, self.size
        c_y, c_u = self._state_blocks(x)
        state = Operator(c_y, (m, m), "jacobian(y, u)[0]")
        control = Operator(c_u, (m, n - m), "jacobian(y, u)[1]")
        side = self._side.jacobian(x) if self._side else None
        work.jacobian = jacobian = Jacobian(state, control, side)
        work.coupling.note(x[:m], control)
        rows = m + (side.held if side else 0)
        return InPlaceOperator((rows, n), jacobian.apply, jacobian.apply_transposed)

    def held_blocks(self, jacobian: Operator) -> list[Operator]:
        held = self._workspace.jacobian
        assert held
        return [held.state, held.control, *([held.side.operator] if held.side else [])]

    def hessian(self, x: Vector, multipliers: Vector) -> OperatorLike:
        work, n = self._workspace.at(x), self.size
        if self.model.hessian is None:
            raise ValueError("hessian: this problem's preconditioner needs it, and it has none")
        adjoint, on_rows = np.split(np.copy(multipliers), [self.model.states])
        source = self.model.hessian(*self._copies(x), adjoint)
        hessian = Operator(source, (n, n), "hessian(y, u, adjoint)")
        if self._side and (terms := self._side.hessians(x, on_rows, self._bounds)):
            hessian = _sum([hessian, *terms])
        work.hessian, work.hessian_source = hessian, "user"
        return InPlaceOperator((n, n), hessian.apply, hessian.apply)

    def use_hessian(self, x: Vector, model: OperatorLike, is_secant: bool) -> None:
        work = self._workspace.at(x)
        work.hessian = Operator(model, (self.size, self.size), "hessian")
        work.hessian_source = "secant" if is_secant else "differences"

    def _linearized(self, x: Vector) -> Workspace:
        work = self._workspace.at(x)
        if work.jacobian is None:
            self.jacobian(x)
        return work

    def state_solves(self) -> "StateAndControl | None":
        is_ours = self.problem.preconditioner == self.preconditioner
        return self if is_ours and not (self._side and self._side.count > MOST_ROWS) else None

    @property
    def states(self) -> int:
        return self.model.states

    def solve(self, x: Vector, b: Vector, accuracy: float, transposed: bool = False) -> Vector:
        return self._linearized(x).accurate_solves()(b, accuracy, transposed)

    def is_known_source(self) -> bool:
        return bool(self._workspace.coupling.is_constant)

    def is_like_gauss_newton(self) -> bool:
        return self._workspace.is_like_gauss_newton()

    def project(self, is_wanted: bool) -> None:
        self._workspace.project(is_wanted)

    def decomposition(self, x: Vector) -> tuple[OperatorLike, OperatorLike]:
        if self._side:
            raise ValueError("side_constraints: the state equation alone gives no decomposition")
        return self._linearized(x).decomposition()

    def preconditioner(
        self, x: Vector, multipliers: Vector, shift: float, diagonal: Vector | None = None
    ) -> OperatorLike:
        work = self._linearized(x)
        if work.hessian is None and self._recipe.needs_hessian:
            self.hessian(x, multipliers)
        return work.preconditioner(shift, diagonal)


def _sum(terms: list[Operator]) -> Operator:
    first, *others = terms
    if all(sparse.issparse(term.matrix) for term in terms):
        return Operator(sum(term.matrix for term in terms), first.shape, first.name)

    def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        first.apply(v, out, factor, add)
        for term in others:
            term.apply(v, out, factor, add=True)

    return Operator(InPlaceOperator(first.shape, apply, apply), first.shape, first.name)
