"""Problems whose variables are a PDE's state and its control."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from inexact_sqp import Problem, Result
from inexact_sqp.box import BoundsLike, Box
from inexact_sqp.checks import Vector, as_vector, check_choice, check_functions, check_integer
from inexact_sqp.linear import InPlaceOperator, Operator, OperatorLike
from inexact_sqp.preconditioning.logbook import Logbook
from inexact_sqp.preconditioning.methods import Kind
from inexact_sqp.solves import Budget, Coarsening
from inexact_sqp.space import Communicator, space_on, together

from .decomposition import Jacobian
from .regularization import Regularization
from .sequencing import Interpolation, carried
from .workspace import AtPoint, Recipe, Workspace


class PDEProblem(Problem):
    """Minimize f(y, u) subject to c(y, u) = 0, a `Problem` in x = [y; u] with a preconditioner.

    The state Jacobian c_y must be square and invertible. If it is a matrix, solves with it are
    chosen by measurement; if it is only an operator, give `state_matrix` or `state_solver`.

    Args:
        states: The length of y, and of c.
        controls: The length of u.
        objective: (y, u) -> f.
        gradient: (y, u) -> (f_y, f_u).
        residual: (y, u) -> c.
        jacobian: (y, u) -> (c_y, c_u), each a sparse matrix or a LinearOperator.
        hessian: (y, u, adjoint) -> the Hessian of f + adjointᵀc, an operator on [y; u].
        regularization: The Hessian of the control cost: a symmetric positive definite matrix or
            operator, or a function (y, u) -> either. It preconditions the controls, and is the
            metric of Hessian shifts. Without it, the Hessian's block in u preconditions them.
        control_bounds: (lower, upper) on u, each a scalar or an array, or SciPy's `Bounds`.
        state_bounds: The same for y.
        preconditioner: "auto" chooses a method, and changes it if it proves slow. "general" is
            the block-triangular method, and "distributed" is for a control and an observation that
            both cover the domain. See docs/preconditioning.md.
        state_matrix: (y, u) -> a sparse approximation of c_y, to build the state solves on.
        state_solver: (y, u) -> an operator near the inverse of c_y, in place of our solves: its
            `matvec` is an approximate state solve, its `rmatvec` an adjoint solve.
        multigrid: matrix -> a pyamg `MultilevelSolver`, whose coarsening replaces ours.
            For a PETSc matrix: `Mat` -> a `PC` or `KSP` on it, in place of GAMG.
        interpolation: (y, u) on another mesh -> (y, u) on this one, so that `solve` can start
            from that mesh's `Result`.
        comm: An mpi4py communicator. Every vector and every size, `states` and `controls` too, is
            then this rank's slice. See docs/mpi.md.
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
        regularization: OperatorLike | AtPoint | None = None,
        control_bounds: BoundsLike | None = None,
        state_bounds: BoundsLike | None = None,
        preconditioner: Kind = "auto",
        state_matrix: Callable[[Vector, Vector], OperatorLike] | None = None,
        state_solver: Callable[[Vector, Vector], OperatorLike] | None = None,
        multigrid: Coarsening | None = None,
        interpolation: Interpolation | None = None,
        comm: Communicator = None,
    ) -> None:
        optional = {
            "hessian": hessian,
            "state_matrix": state_matrix,
            "state_solver": state_solver,
            "multigrid": multigrid,
            "interpolation": interpolation,
        }
        with together(comm):
            space = space_on(comm, 0)
            for name, size in ("states", states), ("controls", controls):
                check_integer(size, name, least=int(space.ranks == 1))  # a slice may be empty
                check_integer(space.total(size), name, least=1)
            self.states, self.controls = int(states), int(controls)
            check_functions(
                {
                    "objective": objective,
                    "gradient": gradient,
                    "residual": residual,
                    "jacobian": jacobian,
                },
                optional,
            )
            check_choice(preconditioner, "preconditioner", ("general", "distributed", "auto"))
            if state_solver and (state_matrix or multigrid or preconditioner == "distributed"):
                raise ValueError(
                    "state_solver: it replaces multigrid, so it goes with none of state_matrix, "
                    "multigrid and preconditioner='distributed'"
                )
            parts = {**optional, "regularization": regularization}
            given = {name: None if part is None else "one" for name, part in parts.items()}
            space.check_same({**given, "preconditioner": preconditioner})
            cost: Regularization | AtPoint | None = regularization
            if regularization is not None:
                self._metric_curvature = 1.0
                if not callable(regularization) or hasattr(regularization, "matvec"):
                    cost = Regularization(regularization, self.controls, space)
            bounds = self._joined(state_bounds, control_bounds)
        self._user_gradient, self._user_residual = gradient, residual
        self._user_jacobian, self._user_hessian = jacobian, hessian
        self._interpolation = interpolation
        self._recipe = Recipe(cost, preconditioner, state_matrix, state_solver, multigrid)
        self._workspaces: dict[int, Workspace] = {}
        super().__init__(
            objective=lambda x: objective(*self.split(x)),
            gradient=self._gradient,
            constraints=self._constraints,
            jacobian=self._jacobian,
            hessian=self._hessian if hessian else None,
            preconditioner=self._preconditioner,
            preconditioner_is_spd=False,
            decomposition=self._decomposition,
            metric=self._metric(cost),
            bounds=bounds,
            comm=comm,
        )

    def __repr__(self) -> str:
        return f"<PDEProblem with {self.states:,} states and {self.controls:,} controls>"

    def split(self, x: ArrayLike) -> tuple[Vector, Vector]:
        """The state y and the control u, as views of x."""
        vector = as_vector(x, self._variable_count(), "x")
        return vector[: self.states], vector[self.states :]

    def _variable_count(self) -> int:
        return self.states + self.controls

    def _blocks(self) -> dict[str, slice]:
        return {"y": slice(self.states), "u": slice(self.states, None)}

    def _joined(self, on_y: BoundsLike | None, on_u: BoundsLike | None) -> BoundsLike | None:
        if on_y is None and on_u is None:
            return None
        parts = (on_y, self.states, "state_bounds"), (on_u, self.controls, "control_bounds")
        y, u = (
            Box.parse((None, None) if given is None else given, name).sized(size, name)
            for given, size, name in parts
        )
        return np.concatenate([y.lower, u.lower]), np.concatenate([y.upper, u.upper])

    def _carried(self, result: Result) -> Result:
        return carried(self, result, self._interpolation)

    def _metric(self, cost: Regularization | AtPoint | None) -> OperatorLike | None:
        def at_iterate(v: Vector, out: Vector, factor: float, add: bool) -> None:
            present = self._workspace.regularization
            assert present
            present.apply_metric(v, out, factor, add)

        apply = cost.apply_metric if isinstance(cost, Regularization) else at_iterate
        return (
            None if cost is None else InPlaceOperator((self._variable_count(),) * 2, apply, apply)
        )

    def _begin(self, logbook: Logbook) -> None:
        space = space_on(self.comm, self._variable_count())
        work = Workspace(self._recipe, self.states, self.controls, space, logbook)
        self._workspaces[threading.get_ident()] = work

    def _forget(self) -> None:
        if work := self._workspaces.pop(threading.get_ident(), None):
            work.release()

    @property
    def _workspace(self) -> Workspace:
        if threading.get_ident() not in self._workspaces:  # the functions are called on their own
            self._begin(Logbook(Budget()))
        return self._workspaces[threading.get_ident()]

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

    def _jacobian_blocks(self, x: Vector) -> tuple[OperatorLike, OperatorLike]:
        return _pair(self._user_jacobian(*self.split(np.copy(x))), "jacobian(y, u)", "(c_y, c_u)")

    def _jacobian(self, x: Vector) -> OperatorLike:
        work, m = self._workspace.at(x), self.states
        c_y, c_u = self._jacobian_blocks(x)
        work.jacobian = jacobian = Jacobian(
            Operator(c_y, (m, m), "jacobian(y, u)[0]"),
            Operator(c_u, (m, self.controls), "jacobian(y, u)[1]"),
        )
        return InPlaceOperator((m, m + self.controls), jacobian.apply, jacobian.apply_transposed)

    def _held_blocks(self) -> tuple[Operator, Operator]:
        jacobian = self._workspace.jacobian
        assert jacobian
        return jacobian.state, jacobian.control

    def _hessian(self, x: Vector, multipliers: Vector) -> OperatorLike:
        work, n = self._workspace.at(x), self._variable_count()
        if self._user_hessian is None:
            raise ValueError("hessian: this problem's preconditioner needs it, and it has none")
        source = self._user_hessian(*self.split(np.copy(x)), np.copy(multipliers))
        work.hessian = hessian = Operator(source, (n, n), "hessian(y, u, adjoint)")
        work.hessian_source = "user"
        return InPlaceOperator((n, n), hessian.apply, hessian.apply)

    def _use_hessian(self, x: Vector, model: Operator, is_secant: bool) -> None:
        work = self._workspace.at(x)
        work.hessian, work.hessian_source = model, "secant" if is_secant else "differences"

    def _linearized(self, x: Vector) -> Workspace:
        work = self._workspace.at(x)
        if work.jacobian is None:
            self._jacobian(x)
        return work

    def _decomposition(self, x: Vector) -> tuple[OperatorLike, OperatorLike]:
        return self._linearized(x).decomposition()

    def _preconditioner(
        self, x: Vector, multipliers: Vector, shift: float, diagonal: Vector | None = None
    ) -> OperatorLike:
        work = self._linearized(x)
        if work.hessian is None and self._recipe.needs_hessian:
            self._hessian(x, multipliers)
        return work.preconditioner(shift, diagonal)


def _pair(value: Any, name: str, expected: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name}: expected the pair {expected}, got {type(value).__name__}")
    return value[0], value[1]
