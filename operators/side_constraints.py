"""Constraints beside the PDE, from SciPy's `LinearConstraint` and `NonlinearConstraint`.

On several ranks each has its own columns of every row, and rank 0 holds the rows' entries of c and
of the multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import Box, Csr, InPlaceOperator, Operator, Vector, VectorSpace
from inexact_sqp.algebra.checks import as_vector
from inexact_sqp.evaluation import Advice
from inexact_sqp.preconditioning.side_rows import MOST_ROWS, SideRows

SideConstraintsLike: TypeAlias = Any  # one of SciPy's constraints, or a list of them

_STEP = 1e-6  # the largest relative change of an entry of x, in a difference of Jacobians


def listed(given: SideConstraintsLike) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


class SideConstraints:
    """For x of `size` entries on this rank."""

    def __init__(self, given: SideConstraintsLike, size: int, space: VectorSpace) -> None:
        self._space, is_list = space, isinstance(given, list | tuple)
        self._parts = [
            _part(one, f"side_constraints{f'[{index}]' * is_list}", size, space)
            for index, one in enumerate(listed(given))
        ]

    @property
    def count(self) -> int:
        """The rows. A function with scalar bounds counts as one until `count_rows` has seen it."""
        return sum(part.count for part in self._parts)

    @property
    def held(self) -> int:
        """The rows on this rank."""
        return 0 if self._space.rank else self.count

    def count_rows(self, at: Callable[[], Vector]) -> None:
        for part in self._parts:
            if isinstance(part, _Nonlinear) and not part.is_counted:
                part.count_rows(at())

    def advice(self, states: int) -> Advice:
        """For a problem with so many states on this rank."""
        first = self._space.total(0 if self._space.rank else states)
        return _WithSideRows(first=first, parts=self._parts)

    def bounds(self) -> tuple[Vector, Vector]:
        boxes = [part.box.sized(part.count, part.name) for part in self._parts]
        lower, upper = np.hstack([(box.lower, box.upper) for box in boxes])[:, : self.held]
        return lower, upper

    def values(self, x: Vector) -> Vector:
        return np.concatenate([part.values(x) for part in self._parts])[: self.held]

    def jacobian(self, x: Vector) -> SideRows:
        blocks = [part.jacobian(x) for part in self._parts]
        matrix = blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")
        return SideRows(matrix, self._space)

    def hessians(self, x: Vector, multipliers: Vector, bounds: Box | None) -> list[Operator]:
        """The terms that the rows add to the Lagrangian's Hessian."""
        if all(isinstance(part, _Linear) for part in self._parts):
            return []
        shared = np.array(self._space.added(*(multipliers if self.held else np.zeros(self.count))))
        weights = np.split(shared, np.cumsum([part.count for part in self._parts])[:-1])
        return [
            part.hessian(x, own, bounds)
            for part, own in zip(self._parts, weights, strict=True)
            if isinstance(part, _Nonlinear) and own.any()
        ]


@dataclass(frozen=True, kw_only=True)
class _WithSideRows(Advice):
    first: int  # the side rows follow the state equation's rows on rank 0
    parts: "list[_Linear | _Nonlinear]"

    def row(self, index: int) -> str:
        if index >= self.first:
            for part in self.parts:
                if (own := index - self.first) < part.count:
                    return f"row {own} of " * (part.count > 1) + part.name
                index -= part.count
        return super().row(index)


def _part(given: Any, name: str, size: int, space: VectorSpace) -> "_Linear | _Nonlinear":
    from scipy.optimize import LinearConstraint, NonlinearConstraint  # slow to import

    if not isinstance(given, LinearConstraint | NonlinearConstraint):
        raise TypeError(
            f"{name}: expected a scipy.optimize LinearConstraint or NonlinearConstraint, "
            f"got {type(given).__name__}"
        )
    if np.any(given.keep_feasible):
        raise ValueError(f"{name}: keep_feasible is not offered; only bounds hold at every iterate")
    kind = _Linear if isinstance(given, LinearConstraint) else _Nonlinear
    part = kind(given, name, size, space)
    space.check_same({name: (kind.__name__, part.box.lower.tolist(), part.box.upper.tolist())})
    return part


class _Linear:
    def __init__(self, given: Any, name: str, size: int, space: VectorSpace) -> None:
        self.name, self.box, self._space = name, Box.parse(given, name), space
        self.count, columns = given.A.shape
        if columns != size:
            raise ValueError(
                f"{name}.A: expected {size} columns, for the states and then the controls, "
                f"got {columns}"
            )
        self._matrix = _rows(Operator(given.A, (self.count, size), f"{name}.A"))
        if not np.isfinite(self._matrix.data).all():
            raise ValueError(f"{name}.A: expected finite entries, got NaN or inf")

    def values(self, x: Vector) -> Vector:
        return np.array(self._space.added(*self._matrix @ x))

    def jacobian(self, x: Vector) -> Csr:
        return self._matrix


class _Nonlinear:
    def __init__(self, given: Any, name: str, size: int, space: VectorSpace) -> None:
        self.name, self.box, self._space = name, Box.parse(given, name), space
        if not callable(given.fun):
            raise TypeError(f"{name}.fun: expected a function, got {type(given.fun).__name__}")
        if not callable(given.jac):
            raise TypeError(
                f"{name}.jac: expected a function, got {given.jac!r}. Differences would take a "
                "call for each variable; operators.autodiff can supply the derivative"
            )
        self._fun, self._jac = given.fun, given.jac
        self._hess = given.hess if callable(given.hess) else None
        self.count = self.box.lower.size
        self.is_counted = self.count > 1

    def count_rows(self, x: Vector) -> None:
        self.count = as_vector(self._fun(x.copy()), None, f"{self.name}.fun(x)").size
        self._space.check_same({f"{self.name}.fun(x).size": self.count})
        self.is_counted = True

    def values(self, x: Vector) -> Vector:
        return as_vector(self._fun(x.copy()), self.count, f"{self.name}.fun(x)").copy()

    def jacobian(self, x: Vector) -> Csr:
        return _rows(Operator(self._jac(x.copy()), (self.count, x.size), f"{self.name}.jac(x)"))

    def hessian(self, x: Vector, weights: Vector, bounds: Box | None) -> Operator:
        shape, name = (x.size, x.size), f"{self.name}.hess(x, v)"
        if self._hess:
            return Operator(self._hess(x.copy(), weights.copy()), shape, name)
        space, inward = self._space, np.ones(x.size)
        reach = _STEP * np.maximum(np.abs(x), min(space.max_norm(x), 1.0) or 1.0)
        if bounds:
            inward = np.where(bounds.upper - x < x - bounds.lower, -1.0, 1.0) * ~bounds.is_fixed
            np.minimum(reach, (bounds.upper - bounds.lower) / 2, out=reach, where=inward != 0)

        def difference(v: Vector, out: Vector, factor: float, add: bool) -> None:
            """Between two points that both lie away from the nearer bounds."""
            length = space.max_norm(v / reach) or 1.0
            ahead, behind = (
                self.jacobian(x + np.where(step * inward > 0, step, 0.0)).T @ weights
                for step in (v / length, -v / length)
            )
            (space.axpy if add else space.scale)(factor * length, ahead - behind, out)

        return Operator(InPlaceOperator(shape, difference, difference), shape, name)


def _rows(operator: Operator) -> Csr:
    """A copy of the entries. Those of an operator take a product for each row."""
    if operator.matrix is not None:
        return sparse.csr_array(operator.matrix, copy=True)
    if (count := operator.shape[0]) > MOST_ROWS:
        raise TypeError(
            f"{operator.name}: expected a sparse matrix for more than {MOST_ROWS} rows, got an "
            f"operator with {count}"
        )
    rows = [sparse.csr_array(operator.rmatvec(unit)[np.newaxis]) for unit in np.eye(count)]
    return sparse.vstack(rows, format="csr")
