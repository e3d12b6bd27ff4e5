"""What all drivers share: their common options and the `solve` method."""

import abc
import math
from dataclasses import dataclass, fields
from typing import Literal

from numpy.typing import ArrayLike

from .checks import (
    Vector,
    as_finite_vector,
    check_choice,
    check_functions,
    check_integer,
    check_number,
)
from .evaluation import Evaluator, Point
from .loop import Callback, Iteration, Loop
from .monitor import Monitor
from .problem import Problem
from .progress import Table
from .result import Result
from .stopping import PublishedTest, RelativeTest, StoppingTest

_STOPPING_TESTS: dict[str, type[RelativeTest | PublishedTest]] = {
    "relative": RelativeTest,
    "published": PublishedTest,
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Driver(abc.ABC):
    """An immutable bundle of options that can solve problems."""

    tol: float = 1e-8
    max_iterations: int = 1000
    max_time: float | None = None
    stopping: Literal["relative", "published"] = "relative"

    def __post_init__(self) -> None:
        check_number(self.tol, "tol", below=1)
        check_integer(self.max_iterations, "max_iterations", least=0)
        if self.max_time not in (None, math.inf):
            check_number(self.max_time, "max_time", allow_zero=True)
        check_choice(self.stopping, "stopping", _STOPPING_TESTS)

    def __repr__(self) -> str:
        changed = [
            f"{option.name}={getattr(self, option.name)!r}"
            for option in fields(self)
            if getattr(self, option.name) != option.default
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def solve(
        self,
        problem: Problem,
        x0: ArrayLike | Result,
        *,
        multipliers: ArrayLike | None = None,
        callback: Callback | None = None,
        verbose: bool = False,
    ) -> Result:
        """Minimize from x0, which is left as it is.

        Args:
            x0: The first point, or an earlier `Result` to go on from with its multipliers.
            multipliers: The first multipliers, for a warm start. Default: zero.
            callback: Called with an `Iterate` after each iteration. It ends the solve by
                returning True or raising `StopIteration`.
            verbose: Print a table of the iterations.
        """
        if not isinstance(problem, Problem):
            raise TypeError(f"problem: expected a Problem, got {type(problem).__name__}")
        check_functions({}, {"callback": callback})
        earlier = x0 if isinstance(x0, Result) else None
        if isinstance(x0, Result):
            multipliers = x0.multipliers if multipliers is None else multipliers
            x0 = x0.x
        x = as_finite_vector(x0, problem._variable_count(), "x0")
        if not x.size:
            raise ValueError("x0: expected at least one variable, got none")
        table = Table() if verbose else None
        monitor = Monitor(self.max_time, table)
        evaluator = Evaluator(problem, x.size)
        iteration = self._iteration(evaluator, monitor)
        problem._forget()
        try:
            bound_multipliers = None
            if earlier and evaluator.bounds:
                bound_multipliers = earlier.bound_multipliers.copy()
            x = self._first_x(evaluator, x, is_warm=earlier is not None)
            loop = Loop(evaluator, monitor, table, x, multipliers, bound_multipliers)
            test = self._stopping_test(loop.point)
            return loop.run(iteration, test, self.max_iterations, callback)
        finally:
            problem._forget()
            if table:
                table.close()

    def _first_x(self, evaluator: Evaluator, x0: Vector, is_warm: bool) -> Vector:
        """Where the user's functions are first called."""
        return evaluator.bounds.clip(x0) if evaluator.bounds else x0

    def _stopping_test(self, start: Point) -> StoppingTest:
        return _STOPPING_TESTS[self.stopping](self.tol, start)

    @abc.abstractmethod
    def _iteration(self, evaluator: Evaluator, monitor: Monitor) -> Iteration:
        """The algorithm's state for one solve."""
