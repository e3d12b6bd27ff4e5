"""What a `PDEProblem` keeps during one solve, and how it hands that to the chooser."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import InPlaceOperator, Operator, OperatorLike, Vector, VectorSpace
from inexact_sqp.evaluation import Logbook
from inexact_sqp.preconditioning import triangular
from inexact_sqp.preconditioning.blocks import Blocks, BlockSolve
from inexact_sqp.preconditioning.chooser import Chooser
from inexact_sqp.preconditioning.coarse_choice import CoarseChoice
from inexact_sqp.preconditioning.controls import HessianCost, Transform
from inexact_sqp.preconditioning.diagnosis import USELESS, contraction, fault
from inexact_sqp.preconditioning.direct import Direct
from inexact_sqp.preconditioning.low_rank import LowRank
from inexact_sqp.preconditioning.matrices import Matrices, entries_of
from inexact_sqp.preconditioning.methods import (
    Kind,
    Method,
    OnBlocks,
    Request,
    WithLowRank,
    block_methods,
)
from inexact_sqp.reduced.decomposition import OperatorPair
from inexact_sqp.solves import Coarsening, Inverses, Solves, System

from .coupling import Coupling
from .decomposition import KeptSolves, StateDecomposition
from .jacobian import Jacobian
from .levels import Levels, petsc_matrix
from .projection import ACCURACY, AccurateSolves, projection
from .regularization import Regularization

AtPoint = Callable[[Vector, Vector], OperatorLike]

_LONG_SOLVE = 150  # iterations, before a factorization of the whole matrix may take over


@dataclass(frozen=True)
class Recipe:
    """The arguments of `PDEProblem` that shape its preconditioner."""

    regularization: Regularization | AtPoint | None
    kind: Kind
    state_matrix: AtPoint | None
    state_solver: AtPoint | None
    coarsening: Coarsening | None

    @property
    def needs_hessian(self) -> bool:
        return self.kind == "distributed" or self.regularization is None

    @property
    def remedy(self) -> str:
        """For state solves that do not work."""
        if self.state_solver:
            advice = "Make `state_solver` nearer the inverse of c_y, in matvec and in rmatvec"
        elif self.state_matrix:
            advice = "Make `state_matrix` nearer c_y, or give your own solves as `state_solver`"
        else:
            advice = "Give your own solves as `state_solver`, or a simpler matrix as `state_matrix`"
        return f"{advice} (docs/preconditioning.md)."


class Workspace:
    """The set-ups, and the derivatives at the latest x."""

    def __init__(
        self, recipe: Recipe, states: int, controls: int, space: VectorSpace, logbook: Logbook
    ) -> None:
        self._recipe, self._states, self._space, self._logbook = recipe, states, space, logbook
        self._inverses: Inverses = Levels(space, logbook.budget, "state", recipe.coarsening)
        is_free = recipe.kind == "auto" and not recipe.state_solver and space.ranks == 1
        self._coarse = CoarseChoice(logbook) if is_free else None
        self._low_rank = LowRank(logbook) if is_free else None
        methods: list[Method] = [*block_methods(recipe.kind, self._coarse)]
        if recipe.state_solver:
            self._inverses, methods = Inverses(), [OnBlocks(triangular)]
        elif self._low_rank:
            methods += [WithLowRank(self._low_rank), Direct(logbook, _LONG_SOLVE)]
        self._chooser = Chooser(methods, logbook, recipe.remedy)
        self._control_levels = [Levels(space, logbook.budget, "control") for _ in range(2)]
        self._hessian_cost = HessianCost(states, space, logbook.budget)
        self._kept_solves, self.coupling = KeptSolves(space), Coupling(space)
        self.jacobian: Jacobian | None = None
        self.hessian: Operator | None = None
        self.hessian_source: Literal["user", "differences", "secant"] = "user"
        self._x = np.broadcast_to(0.0, states + controls)  # until the first call
        self._cost: Regularization | None = None  # if it depends on x
        self._projects = False
        self._accurate: tuple[Jacobian, AccurateSolves] | None = None
        self._latest: tuple[tuple[object, ...], OperatorLike] | None = None

    def at(self, x: Vector) -> Self:
        if self._space.any(x is not self._x and not np.array_equal(x, self._x)):
            self.release()
            self._x = x
        return self

    def release(self) -> None:
        """Free what belongs to the latest x. Its preconditioner refers back to this object."""
        self.jacobian = self.hessian = self._latest = self._cost = self._accurate = None

    @property
    def regularization(self) -> Regularization | None:
        given, m = self._recipe.regularization, self._states
        if given is None or isinstance(given, Regularization):
            return given
        if self._cost is None:
            x, name = np.array(self._x, dtype=np.float64), "regularization(y, u)"
            levels = self._control_levels[0]
            self._cost = Regularization(given(x[:m], x[m:]), x.size - m, self._space, name, levels)
        return self._cost

    def preconditioner(self, shift: float, diagonal: Vector | None) -> OperatorLike:
        """`diagonal` is what bounds add to the primal-dual matrix."""
        if self._projects:
            return self._projection(shift, diagonal)
        if diagonal is not None:
            return self._chooser(self._request(shift, diagonal))
        key = self.jacobian, self.hessian, shift
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # frees it first
            self._latest = key, self._chooser(self._request(shift, None))
        return self._latest[1]

    def is_like_gauss_newton(self) -> bool:
        return bool(self._coarse and self._coarse.is_as_predicted())

    def project(self, is_wanted: bool) -> None:
        if is_wanted != self._projects:
            self._projects, self._accurate, self._latest = is_wanted, None, None
            self._inverses.expect_iteration(is_wanted)

    def accurate_solves(self) -> AccurateSolves:
        assert self.jacobian
        if self._accurate is None or self._accurate[0] is not self.jacobian:
            self._accurate = None  # so that old factors can be freed
            solves = self._inverses.fit(self._state_matrix())
            poll = self._logbook.budget.poll
            self._accurate = self.jacobian, AccurateSolves(self.jacobian, solves, self._space, poll)
        return self._accurate[1]

    def _projection(self, shift: float, diagonal: Vector | None) -> OperatorLike:
        assert self.jacobian
        # Factors of an earlier matrix would need several iterations in each of many solves.
        if self._inverses.is_exact and self.accurate_solves().rate > ACCURACY:
            self._accurate = None
            self._inverses.forget()
        blocks, side = self._blocks(shift, diagonal), self.jacobian.side
        control_solve, name, reason = blocks.control_solve, "projection", ""
        low_rank = self._low_rank
        if (
            low_rank
            and low_rank.serves_projection(blocks)
            and (exact := low_rank.control_solve(blocks))
        ):
            control_solve, name = exact, f"{name} with {low_rank.NAME}"
        elif self._coarse:
            if found := self._coarse.system(blocks, is_accurate=True):
                control_solve = found[0].control_solve(blocks, found[1])
            name, reason = name + self._coarse.name, self._coarse.reason
        parts = self.accurate_solves(), control_solve, blocks.on_y
        solve, size = projection(self.jacobian, *parts, self._space), self._x.size + self._states
        self._logbook.note(f"{name}, with state solves by {self._inverses.name}", reason)
        if side:
            solve = side.bordered(solve, size, None if diagonal is None else -diagonal[size:])
            size += side.held

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            assert not add
            solve(self._space.scale(factor, v, out))

        return InPlaceOperator((size, size), apply)

    def decomposition(self) -> tuple[OperatorLike, OperatorLike]:
        assert self.jacobian
        cost = self.regularization
        control_solve = cost.inverse(0.0) if cost else None
        parts = self.jacobian, self._state_solves, self._diagnose, control_solve
        return OperatorPair(StateDecomposition(self._kept_solves, *parts))

    def _state_solves(self) -> Solves:
        solves = self._inverses.fit(self._state_matrix())
        self._logbook.note(f"state solves by {self._inverses.name}")
        return solves

    def _diagnose(self, solves: Solves) -> None:
        """After a reduced driver's solve has failed."""
        assert self.jacobian
        c_y, inverses = self.jacobian.state, self._inverses
        if (left := contraction(solves, System(c_y), None, self._space)) > USELESS:
            self._logbook.fault = fault(inverses, left, self._recipe.remedy)

    def _request(self, shift: float, diagonal: Vector | None) -> Request:
        assert self.jacobian
        m, n, side = self._states, self._x.size, self.jacobian.side

        def embed(solve: BlockSolve) -> Transform:
            def on_pde(v: Vector) -> None:
                solve(v[:m], v[m:n], v[n:])

            slack = None if diagonal is None else -diagonal[n + m :]
            return side.bordered(on_pde, n + m, slack) if side else on_pde

        blocks = partial(self._blocks, shift, diagonal)
        matrices = partial(self._matrices, shift, diagonal)
        return Request(n + m + (side.held if side else 0), blocks, matrices, embed)

    def _blocks(self, shift: float, diagonal: Vector | None) -> Blocks:
        assert self.jacobian
        m, space, on_y, on_u = self._states, self._space, None, None
        if diagonal is not None:
            parts = diagonal[:m], diagonal[m : self._x.size]
            on_y, on_u = (part if space.any(part.any()) else None for part in parts)
        control_inverse: Callable[[Vector | None], Transform]
        if cost := self.regularization:
            control_inverse = partial(cost.inverse, shift, levels=self._control_levels[1])
        else:
            assert self.hessian
            # Conjugate gradients on an indefinite block are no fixed metric for a projection.
            is_cheap = self.hessian_source == "user" and not self._projects
            control_inverse = self._hessian_cost.at(self.hessian, shift, is_cheap)
        operators = self.jacobian.state, self.jacobian.control, self.hessian
        solves = self._inverses, self._state_matrix, control_inverse
        is_secant = self.hessian_source == "secant"
        blocks = Blocks(*operators, space, *solves, on_y, on_u, is_secant=is_secant, shift=shift)
        if cost:
            blocks.cost_matrix = cost.entries
        elif not shift:  # which is then not along R
            blocks.cost_matrix = self._hessian_cost.entries
        return blocks

    def _matrices(self, shift: float, diagonal: Vector | None) -> Matrices | None:
        """None unless the user gave them all."""
        if not (self.jacobian and self.hessian):
            return None
        operators = self.jacobian.state, self.jacobian.control, self.hessian
        if any(operator.matrix is None for operator in operators):
            return None
        c_y, c_u, hessian = map(entries_of, operators)
        if c_y is None or c_u is None or hessian is None:
            return None
        cost = self.regularization
        metric = cost.metric_matrix(self._states) if cost else None
        jacobian = sparse.hstack([c_y, c_u], format="csr")
        if self.jacobian.side:
            jacobian = sparse.vstack([jacobian, self.jacobian.side.matrix], format="csr")
        matrices = Matrices(hessian, jacobian, is_exact=True)
        return matrices.modified(shift, metric, diagonal)

    def _state_matrix(self) -> Operator:
        """c_y or the user's approximation of it as a matrix, or the user's solves."""
        assert self.jacobian
        c_y = self.jacobian.state
        if self._recipe.state_solver:
            return self._called(self._recipe.state_solver, "state_solver(y, u)")
        if self._recipe.state_matrix:
            c_y = self._called(self._recipe.state_matrix, "state_matrix(y, u)")
        if c_y.matrix is None and not petsc_matrix(c_y):
            raise TypeError(
                f"{c_y.name}: multigrid needs a sparse matrix, got an operator. Give "
                "state_matrix (an assembled approximation) or state_solver (your own solves)"
            )
        return c_y

    def _called(self, function: AtPoint, name: str) -> Operator:
        x, m = np.array(self._x, dtype=np.float64), self._states
        return Operator(function(x[:m], x[m:]), (m, m), name)
