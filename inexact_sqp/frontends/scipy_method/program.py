"""A SciPy program as a `Problem`: its constraints stacked in the order given."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra import Box, InPlaceOperator, Operator, OperatorLike, Vector
from ...evaluation import Structure, Units, structure_of
from ...problem import Problem
from ...result import Counts
from .advice import advice_for
from .differences import Differences
from .functions import Function, Objective, parse_constraint

# A missing Hessian is formed by differences up to these sizes: of a given jac, and of values.
_MOST_FROM_GRADIENTS, _MOST_FROM_VALUES = 100, 30


class Program:
    def __init__(
        self, objective: Objective, constraints: Any, x0: Vector, differences: Differences
    ) -> None:
        is_single = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
        listed = [] if constraints is None else [constraints] if is_single else list(constraints)
        objective.check_size(x0.size)
        self.objective, self._n = objective, x0.size
        self.constraints, self.sides = list[Function](), list[Box]()
        for index, given in enumerate(listed):
            function, box = parse_constraint(given, f"constraints[{index}]", x0, differences)
            function.check_size(x0.size)
            self.constraints.append(function)
            self.sides.append(box)
        self._ends = np.cumsum([box.lower.size for box in self.sides], dtype=int)
        self.rows = sum(box.lower.size for box in self.sides)
        self.functions = [objective, *self.constraints]
        self.curved = [function for function in self.functions if not function.is_linear]
        self.is_differenced = any(function.jac is None for function in self.functions)

    def problem(self, bounds: Box | None, x_scale: Any, constraint_scale: Any) -> Problem:
        functions: dict[str, Any] = {}
        if self.rows:
            lower = np.concatenate([box.lower for box in self.sides])
            upper = np.concatenate([box.upper for box in self.sides])
            functions = {
                "constraints": lambda x: np.concatenate([f.value(x) for f in self.constraints]),
                "jacobian": self._jacobian,
                "constraint_bounds": (lower, upper) if lower.any() or upper.any() else None,
            }
        problem = _Minimized(
            objective=lambda x: self.objective.value(x)[0],
            gradient=self.objective.gradient,
            hessian=self._hessian if self._has_hessian() else None,
            bounds=bounds and (bounds.lower, bounds.upper),
            x_scale=x_scale,
            constraint_scale=constraint_scale,
            **functions,
        )
        problem.program = self
        return problem

    def split(self, rows: Vector) -> list[Vector]:
        """A vector over all rows, as one for each constraint."""
        return np.split(rows, self._ends)[:-1]

    def _has_hessian(self) -> bool:
        """If not, the driver approximates the whole."""
        missing = [f for f in self.curved if f.hess is None]
        if any(f.jac is None for f in missing):
            return self._n <= _MOST_FROM_VALUES
        is_needed = len(missing) < len(self.curved)  # to go with those that were given
        return not missing or (is_needed and self._n <= _MOST_FROM_GRADIENTS)

    def _jacobian(self, x: Vector) -> OperatorLike:
        blocks = [function.jacobian(x) for function in self.constraints]
        matrices = [block.matrix for block in blocks if block.matrix is not None]
        if len(matrices) == len(blocks):
            if any(map(sparse.issparse, matrices)):
                return sparse.vstack(list(map(sparse.csr_array, matrices)), format="csr")
            return np.vstack(matrices)

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            for block, part in zip(blocks, self.split(out), strict=True):
                block.apply(v, part, factor, add)

        def apply_transposed(v: Vector, out: Vector, factor: float, add: bool) -> None:
            for index, (block, part) in enumerate(zip(blocks, self.split(v), strict=True)):
                block.apply_transposed(part, out, factor, add or index > 0)

        return InPlaceOperator((self.rows, self._n), apply, apply_transposed)

    def _hessian(self, x: Vector, multipliers: Vector) -> OperatorLike:
        terms = [self.objective.hessian(x, np.ones(1))]
        for function, weights in zip(self.constraints, self.split(multipliers), strict=True):
            if not function.is_linear and weights.any():
                terms.append(function.hessian(x, weights))
        return _sum(terms)


class _Minimized(Problem):
    program: Program


@structure_of.register(_Minimized)
class _Structure(Structure):
    def __init__(self, problem: _Minimized) -> None:
        super().__init__(problem)
        self._program = program = problem.program
        self.is_differenced = program.is_differenced
        self.advice = advice_for(program.curved, program.constraints)

    def begin_stage(self, units: Units, counts: Counts, poll: Callable[[], None]) -> None:
        def spend(counter: str) -> None:
            poll()
            setattr(counts, counter, getattr(counts, counter) + 1)

        objective = self._program.objective
        objective.differences.use_unit(1.0 if units.x is None else units.x)
        objective.forget_differences()
        objective.spend = partial(spend, "gradient" if objective.jac else "objective")
        for function in self._program.constraints:
            function.spend = partial(spend, "jacobian" if function.jac else "constraints")

    def end(self) -> None:
        for function in self._program.functions:
            function.spend = lambda: None


def parse_bounds(bounds: Any, n: int) -> Box | None:
    """From a `Bounds`, or from a pair for each variable with None for an open side."""
    if bounds is None:
        return None
    if not hasattr(bounds, "lb"):
        try:
            pairs = [
                (-np.inf if lower is None else lower, np.inf if upper is None else upper)
                for lower, upper in bounds
            ]
        except (TypeError, ValueError):
            raise TypeError(
                "bounds: expected a scipy.optimize.Bounds, or a pair (min, max) for each variable"
            ) from None
        if not pairs:
            return None
        bounds = [np.hstack(side) for side in zip(*pairs, strict=True)]
    return Box.parse(bounds, "bounds").sized(n, "bounds")


def _sum(terms: list[Operator]) -> OperatorLike:
    matrices = [term.matrix for term in terms if term.matrix is not None]
    if len(matrices) == len(terms):
        return sum(matrices[1:], matrices[0])

    def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        for index, term in enumerate(terms):
            term.apply(v, out, factor, add or index > 0)

    return InPlaceOperator(terms[0].shape, apply, apply)
