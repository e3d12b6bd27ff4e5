"""Problems whose variables are a PDE's state and its control."""

import threading
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from inexact_sqp import Problem
from inexact_sqp.checks import Vector, as_vector, check_choice, check_functions, check_integer
from inexact_sqp.linear import InPlaceOperator, Operator, OperatorLike

from .multigrid import Coarsening, ReusedMultigrid
from .preconditioners import Jacobian, OwnSolves, distributed_control, general
from .regularization import Regularization, estimated_inverse


class PDEProblem(Problem):
    """Minimize f(y, u) subject to c(y, u) = 0, a `Problem` in x = [y; u] with a preconditioner.

    The state Jacobian c_y must be square and invertible. If it is a matrix, algebraic multigrid
    is built on it; if it is only an operator, give `state_matrix` or `state_solver`.

    Args:
        states: The length of y, and of c.
        controls: The length of u.
        objective: (y, u) -> f.
        gradient: (y, u) -> (f_y, f_u).
        residual: (y, u) -> c.
        jacobian: (y, u) -> (c_y, c_u), each a sparse matrix or a LinearOperator.
        hessian: (y, u, adjoint) -> the Hessian of f + adjointᵀc, an operator on [y; u].
        regularization: The Hessian of the control cost, a sparse symmetric positive definite
            matrix. It preconditions the controls, and is the metric of Hessian shifts.
        preconditioner: "general" serves any model. "distributed" is faster, and robust for a
            small control cost, where control and observation both cover the domain.
        state_matrix: (y, u) -> a sparse approximation of c_y, to build multigrid on.
        state_solver: (y, u) -> an operator near the inverse of c_y, in place of multigrid: its
            `matvec` is an approximate state solve, its `rmatvec` an adjoint solve.
        multigrid: matrix -> a pyamg `MultilevelSolver`, whose coarsening replaces Ruge-Stüben's.
    """

    _operators_spare_arguments = True

    def __init__(
        self,
        *,
        states: int,
        controls: int,
        objective: Callable[[Vector, Vector], float],
        gradient: Callable[[Vector, Vector], tuple[ArrayLike, ArrayLike]],
        residual: Callable[[Vector, Vector], ArrayLike],
        jacobian: Callable[[Vector, Vector], tuple[OperatorLike, OperatorLike]],
        hessian: Callable[[Vector, Vector, Vector], OperatorLike] | None = None,
        regularization: OperatorLike | None = None,
        preconditioner: Literal["general", "distributed"] = "general",
        state_matrix: Callable[[Vector, Vector], OperatorLike] | None = None,
        state_solver: Callable[[Vector, Vector], OperatorLike] | None = None,
        multigrid: Coarsening | None = None,
    ) -> None:
        check_integer(states, "states", least=1)
        check_integer(controls, "controls", least=1)
        check_functions(
            {
                "objective": objective,
                "gradient": gradient,
                "residual": residual,
                "jacobian": jacobian,
            },
            {
                "hessian": hessian,
                "state_matrix": state_matrix,
                "state_solver": state_solver,
                "multigrid": multigrid,
            },
        )
        check_choice(preconditioner, "preconditioner", ("general", "distributed"))
        if state_solver and (state_matrix or multigrid or preconditioner == "distributed"):
            raise ValueError(
                "state_solver: it replaces multigrid, so it goes with none of state_matrix, "
                "multigrid and preconditioner='distributed'"
            )
        self.states, self.controls = int(states), int(controls)
        self._user_gradient, self._user_residual = gradient, residual
        self._user_jacobian, self._user_hessian = jacobian, hessian
        self._state_matrix, self._state_solver = state_matrix, state_solver
        self._coarsening, self._is_distributed = multigrid, preconditioner == "distributed"
        self._regularization = None
        if regularization is not None:
            self._regularization = Regularization(regularization, self.controls)
            self._metric_curvature = 1.0
        self._caches: dict[int, _Cache] = {}
        super().__init__(
            objective=lambda x: objective(*self.split(x)),
            gradient=self._gradient,
            constraints=self._constraints,
            jacobian=self._jacobian,
            hessian=self._hessian if hessian else None,
            preconditioner=self._preconditioner,
            preconditioner_is_spd=False,
            metric=self._regularization.metric(self.states) if self._regularization else None,
        )

    def __repr__(self) -> str:
        return f"<PDEProblem with {self.states:,} states and {self.controls:,} controls>"

    def split(self, x: ArrayLike) -> tuple[Vector, Vector]:
        """The state y and the control u, as views of x."""
        vector = as_vector(x, self._variable_count(), "x")
        return vector[: self.states], vector[self.states :]

    def _variable_count(self) -> int:
        return self.states + self.controls

    def _forget(self) -> None:
        self._caches.pop(threading.get_ident(), None)

    @property
    def _cache(self) -> "_Cache":
        thread = threading.get_ident()
        if thread not in self._caches:
            self._caches[thread] = _Cache(self._coarsening)
        return self._caches[thread]

    def _gradient(self, x: Vector) -> Vector:
        f_y, f_u = _pair(self._user_gradient(*self.split(x)), "gradient(y, u)", "(f_y, f_u)")
        return np.concatenate(
            [
                as_vector(f_y, self.states, "gradient(y, u)[0]"),
                as_vector(f_u, self.controls, "gradient(y, u)[1]"),
            ]
        )

    def _constraints(self, x: Vector) -> Vector:
        return as_vector(self._user_residual(*self.split(x)), self.states, "residual(y, u)")

    def _jacobian(self, x: Vector) -> OperatorLike:
        cache, m = self._cache, self.states
        cache.move_to(x)
        blocks = self._user_jacobian(*self.split(np.copy(x)))
        c_y, c_u = _pair(blocks, "jacobian(y, u)", "(c_y, c_u)")
        cache.jacobian = jacobian = Jacobian(
            Operator(c_y, (m, m), "jacobian(y, u)[0]"),
            Operator(c_u, (m, self.controls), "jacobian(y, u)[1]"),
        )
        return InPlaceOperator((m, m + self.controls), jacobian.apply, jacobian.apply_transposed)

    def _hessian(self, x: Vector, multipliers: Vector) -> OperatorLike:
        cache, n = self._cache, self._variable_count()
        if self._user_hessian is None:
            raise ValueError("hessian: this problem's preconditioner needs it, and it has none")
        cache.move_to(x)
        source = self._user_hessian(*self.split(np.copy(x)), np.copy(multipliers))
        cache.hessian = hessian = Operator(source, (n, n), "hessian(y, u, adjoint)")
        return InPlaceOperator((n, n), hessian.apply, hessian.apply)

    def _preconditioner(self, x: Vector, multipliers: Vector, shift: float) -> OperatorLike:
        cache, m = self._cache, self.states
        cache.move_to(x)
        if cache.jacobian is None:
            self._jacobian(x)
        if cache.hessian is None and (self._is_distributed or not self._regularization):
            self._hessian(x, multipliers)
        assert cache.jacobian
        c_y, c_u, hessian = cache.jacobian.state, cache.jacobian.control, cache.hessian
        if self._regularization:
            control_solve = self._regularization.inverse(shift)
        else:
            assert hessian
            control_solve = estimated_inverse(hessian, m, shift)
        if self._state_solver:
            source = self._state_solver(*self.split(np.copy(x)))
            return general(
                c_u, OwnSolves(Operator(source, (m, m), "state_solver(y, u)")), control_solve
            )
        if self._state_matrix:
            c_y = Operator(
                self._state_matrix(*self.split(np.copy(x))), (m, m), "state_matrix(y, u)"
            )
        if c_y.matrix is None:
            raise TypeError(
                f"{c_y.name}: multigrid needs a sparse matrix, got an operator. Give "
                "state_matrix (an assembled approximation) or state_solver (your own solves)"
            )
        if self._is_distributed:
            assert hessian
            return distributed_control(c_y, c_u, hessian, cache.multigrid, control_solve)
        return general(c_u, cache.multigrid.fit(c_y), control_solve)


class _Cache:
    """What the preconditioner keeps during a solve: its levels, and the latest derivatives."""

    def __init__(self, coarsening: Coarsening | None) -> None:
        self.multigrid = ReusedMultigrid(coarsening)
        self.jacobian: Jacobian | None = None
        self.hessian: Operator | None = None
        self._x = np.empty(0)

    def move_to(self, x: Vector) -> None:
        if x is not self._x and not np.array_equal(x, self._x):
            self.jacobian = self.hessian = None
            self._x = x


def _pair(value: Any, name: str, expected: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name}: expected the pair {expected}, got {type(value).__name__}")
    return value[0], value[1]
