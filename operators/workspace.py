"""What a `PDEProblem` keeps during one solve, and how it makes its preconditioner from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator, OperatorLike
from inexact_sqp.solves.multigrid import Coarsening, compiled_levels
from inexact_sqp.space import VectorSpace

from .decomposition import StateDecompositions
from .levels import Levels, diagonal_of, petsc_matrix
from .matching import (
    Response,
    barrier_weight,
    lumped_observation,
    observation_weight,
    observes_locally,
)
from .preconditioners import (
    Jacobian,
    OwnSolves,
    StateSolves,
    Transform,
    collective,
    general,
    presb,
)
from .regularization import Regularization, estimated_inverse

Kind: TypeAlias = Literal["auto", "general", "distributed"]


@dataclass(frozen=True)
class Recipe:
    """The arguments of `PDEProblem` that shape its preconditioner."""

    regularization: Regularization | None
    kind: Kind
    state_matrix: Callable[[Vector, Vector], OperatorLike] | None
    state_solver: Callable[[Vector, Vector], OperatorLike] | None
    coarsening: Coarsening | None

    @property
    def is_distributed(self) -> bool:
        return self.kind == "distributed"

    @property
    def allows_collective(self) -> bool:
        """It lumps with our own interpolation, and "auto" wants to see the true R."""
        is_wanted = self.is_distributed or (self.kind == "auto" and bool(self.regularization))
        return is_wanted and not (self.state_solver or self.coarsening)

    @property
    def needs_hessian(self) -> bool:
        return self.is_distributed or self.regularization is None


class Workspace:
    """The multigrid levels, and the derivatives at the latest x."""

    def __init__(self, recipe: Recipe, states: int, space: VectorSpace) -> None:
        self._recipe, self._states, self._space = recipe, states, space
        self._state_levels = Levels(recipe.coarsening, "state_", space)
        self._control_levels = Levels(None, "control_", space)
        self._decompositions = StateDecompositions(space)
        self.jacobian: Jacobian | None = None
        self.hessian: Operator | None = None
        self._x = np.empty(0)
        self._sign = 0.0  # of c_y: a model has Δ or −Δ
        self._may_be_collective = recipe.allows_collective and space.ranks == 1
        self._latest: tuple[tuple[object, ...], OperatorLike] | None = None

    def at(self, x: Vector) -> Self:
        if self._space.any(x is not self._x and not np.array_equal(x, self._x)):
            self.jacobian = self.hessian = self._latest = None
            self._x = x
        return self

    def preconditioner(self, shift: float, diagonal: Vector | None) -> OperatorLike:
        """`diagonal` is what bounds add to the primal-dual matrix."""
        if diagonal is not None:
            return self._new_preconditioner(shift, diagonal)
        key = self.jacobian, self.hessian, shift
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # frees it first
            self._latest = key, self._new_preconditioner(shift, None)
        return self._latest[1]

    def _new_preconditioner(self, shift: float, diagonal: Vector | None) -> OperatorLike:
        assert self.jacobian
        c_u, m, space = self.jacobian.control, self._states, self._space
        on_y = on_u = None
        if diagonal is not None:
            parts = diagonal[:m], diagonal[m : diagonal.size - m]
            on_y, on_u = (part if space.any(part.any()) else None for part in parts)
        control_solve = self._control_solve(shift, on_u)
        # The states' barrier is too rough to lump, and Krylov counts then run into the hundreds.
        if self._may_be_collective and self.hessian and on_y is None:
            if found := self._collective(control_solve):
                return found
            self._may_be_collective = False
        if not self._recipe.is_distributed and (on_y is None or self._recipe.state_solver):
            return general(c_u, self.state_solves(), control_solve)

        c_y, response = self._assembled(), Response(c_u, control_solve, space)
        gamma: Vector | float = 0.0
        if self._recipe.is_distributed:
            assert self.hessian
            gamma = observation_weight(self.hessian, response)
        if on_y is not None:
            plain = response
            if on_u is not None:
                plain = Response(c_u, self._control_solve(shift, None), space)
            gamma = np.hypot(gamma, barrier_weight(on_y, response, plain))
        if not space.any(np.any(gamma)):
            return general(c_u, self._state_levels.fit(c_y), control_solve)
        self._sign = self._sign or math.copysign(1, space.sum(np.sign(diagonal_of(c_y))))
        gamma *= self._sign
        solves = self._state_levels.fit(c_y, gamma * response.lumped)
        return presb(c_u, solves, control_solve, gamma)

    def _collective(self, control_solve: Transform) -> OperatorLike | None:
        assert self.jacobian
        assert self.hessian
        c_y, c_u = self._assembled(), self.jacobian.control
        if c_y.matrix is None or not compiled_levels(c_y.matrix):  # in NumPy it does not pay
            return None
        space, is_asked_for = self._space, self._recipe.is_distributed
        response = Response(c_u, control_solve, space)
        if not (response.total > 0 and (is_asked_for or response.is_like_mass())):
            return None
        observed = lumped_observation(self.hessian, self._states, space)
        if not (
            observed.any() and (is_asked_for or observes_locally(self.hessian, observed, space))
        ):
            return None
        if (cycle := self._state_levels.fit_both_ways(c_y)) is None:
            return None
        return collective(c_u, cycle, control_solve, response.lumped, observed)

    def decomposition(self) -> tuple[OperatorLike, OperatorLike]:
        assert self.jacobian
        cost = self._recipe.regularization
        control_solve = cost.inverse(0.0) if cost else None
        return self._decompositions.at(self.jacobian, self.state_solves, control_solve)

    def state_solves(self) -> StateSolves:
        if self._recipe.state_solver:
            return OwnSolves(self._called(self._recipe.state_solver, "state_solver(y, u)"))
        return self._state_levels.fit(self._assembled())

    def _control_solve(self, shift: float, barrier: Vector | None) -> Transform:
        cost = self._recipe.regularization
        if cost is None:
            assert self.hessian
            return estimated_inverse(self.hessian, self._states, shift, barrier, self._space)
        if barrier is None:
            return cost.inverse(shift)
        return cost.barrier_inverse(shift, barrier, self._control_levels)

    def _assembled(self) -> Operator:
        """c_y, or the user's approximation of it, as a matrix."""
        assert self.jacobian
        c_y = self.jacobian.state
        if self._recipe.state_matrix:
            c_y = self._called(self._recipe.state_matrix, "state_matrix(y, u)")
        if c_y.matrix is None and not petsc_matrix(c_y):
            raise TypeError(
                f"{c_y.name}: multigrid needs a sparse matrix, got an operator. Give "
                "state_matrix (an assembled approximation) or state_solver (your own solves)"
            )
        return c_y

    def _called(self, function: Callable[[Vector, Vector], OperatorLike], name: str) -> Operator:
        x, m = np.array(self._x, dtype=np.float64), self._states
        return Operator(function(x[:m], x[m:]), (m, m), name)
