"""What all drivers share: their common options and the `solve` method."""

import abc
import math
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ..algebra import Vector, recycling
from ..algebra.checks import as_finite_vector, check_functions, check_keywords, check_number
from ..algebra.communicator import space_on, together
from ..compiled.notice import told_of_compilation
from ..evaluation import Evaluator, Point, Values, structure_of
from ..problem import Problem
from ..result import Iterate, Record, Result
from . import keyboard
from .checkpoint import Checkpoint
from .course import Course
from .iteration import Iteration
from .loop import Callback, Loop
from .monitor import Monitor
from .ranges import Limit, Share, check_option
from .saddles import point_below_saddle
from .stages import Stages
from .stopping import PublishedTest, RelativeTest, StoppingTest
from .table import Table

_SCALES = "x_scale", "constraint_scale"


@dataclass(frozen=True, kw_only=True, repr=False)
class Driver(abc.ABC):
    """An immutable bundle of options that can solve problems."""

    tol: Share = 1e-8
    max_iterations: Limit = 1000
    max_time: float | None = None
    max_evaluations: Limit | None = None
    stopping: Literal["relative", "published"] = "relative"

    def __new__(cls, *_: Any, **options: Any) -> Self:
        if {"args", "jac"} <= options.keys():  # minimize has called the class
            raise TypeError(f"method: expected a driver, got its class. Write {cls.__name__}()")
        check_keywords(options, [option.name for option in fields(cls)], cls.__name__)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for option in fields(self):
            check_option(getattr(self, option.name), option.name, option.type)
        if self.max_time is not None and not np.array_equal(self.max_time, math.inf):
            check_number(self.max_time, "max_time", allow_zero=True)

    def __repr__(self) -> str:
        changed = ", ".join(f"{name}={value}" for name, value in self._changed_options().items())
        return f"{type(self).__name__}({changed})"

    def __call__(self, fun: Any, x0: ArrayLike, *args: Any, **options: Any) -> Any:
        """Serve as the `method` of `scipy.optimize.minimize`; returns an `OptimizeResult`."""
        from ..frontends.scipy_method import minimize  # scipy.optimize is slow to import

        return minimize(self, fun, x0, *args, **options)

    def solve(
        self,
        problem: Problem,
        x0: ArrayLike | Result,
        *,
        multipliers: ArrayLike | None = None,
        callback: Callback | None = None,
        verbose: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        **misplaced: NoReturn,
    ) -> Result:
        """Minimize from x0, which is left as it is.

        Args:
            x0: The first point, or an earlier `Result` to go on from with its multipliers.
            multipliers: The first multipliers. Default: the `Result`'s, or else zero.
            callback: Called with an `Iterate` after each iteration, and with an `interim` one
                during a long one. It ends the solve by returning True or raising `StopIteration`.
            verbose: Print a table of the iterations.
            checkpoint: A file to write after each iteration, and to resume from if it exists.
            misplaced: Any other keyword is an error. Options go to the driver's constructor.
        """
        self._refuse(misplaced)
        if not isinstance(problem, Problem):
            raise TypeError(f"problem: expected a Problem, got {type(problem).__name__}")
        with together(problem.comm), keyboard.watched(), recycling():
            return self._solve(problem, x0, multipliers, callback, verbose, checkpoint)

    def _solve(
        self,
        problem: Problem,
        x0: ArrayLike | Result,
        multipliers: ArrayLike | None,
        callback: Callback | None,
        verbose: bool,
        checkpoint: str | os.PathLike[str] | None,
    ) -> Result:
        check_functions({}, {"callback": callback})
        if problem.comm is not None:
            self._check_ranks(problem, x0, checkpoint)
        structure = structure_of(problem)
        if isinstance(x0, Result) and math.isnan(x0.optimality):  # it has no multipliers yet
            x0 = x0.x
        _check_joined(x0, list(structure.blocks))
        earlier = structure.carried(x0) if isinstance(x0, Result) else None
        x = as_finite_vector(earlier.x if earlier else x0, structure.size, "x0")
        structure.count_rows(x)
        evaluator = Evaluator(structure, x.size)
        space = evaluator.space
        if not space.total(x.size):
            raise ValueError("x0: expected at least one variable, got none")
        saved = None if checkpoint is None else self._checkpoint(checkpoint, evaluator)
        table = Table(evaluator.has_inequalities) if space.any(verbose) and not space.rank else None
        if space.any(callback is not None) and callback is None:
            callback = _go_on
        max_time = -space.largest(-math.inf if self.max_time is None else -self.max_time)[0]
        monitor = Monitor(evaluator, max_time, table, self.max_evaluations)
        evaluator.poll, finds_units = monitor.poll, self.stopping == "relative"
        parts = partial(self._iteration, monitor=monitor), self._first_x, self._stopping_test
        is_guarded = finds_units and self._is_guarded
        guards = finds_units, is_guarded, is_guarded and self._measures_curvature
        stages = Stages(*parts, x, multipliers, earlier, self.tol, *guards)
        units = evaluator.given_units()
        course = Course(stages, evaluator, saved.units(units) if saved else units, monitor)
        structure.begin(monitor.logbook)
        try:
            with told_of_compilation(table.remark if table else None):
                loop = Loop(course, monitor, saved, self._below_saddle)
                result = loop.run(self.max_iterations, callback)
        finally:
            structure.end()
            if table:
                table.close()
        if structure.receiver:
            structure.receiver(result)
        return result

    def _refuse(self, keywords: Collection[str]) -> None:
        driver = type(self).__name__
        for name in keywords:
            if name in (option.name for option in fields(self)):
                raise TypeError(
                    f"{name}: expected as an option of the driver, got it as an argument of solve. "
                    f"Write {driver}({name}=...).solve(problem, x0)"
                )
            raise TypeError(
                f"{name}: expected multipliers, callback, verbose or checkpoint, got this unknown "
                f"argument of solve. Options go to {driver}(...)"
            )

    def _check_ranks(self, problem: Problem, x0: object, checkpoint: object) -> None:
        """Ranks that were asked for different things would part ways, and wait for each other."""
        space = space_on(problem.comm, 0)
        space.check_same({"driver": type(self).__name__})
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        del options["max_time"]  # it is often computed from a deadline; the least counts
        for name in "constraints", "hessian", "preconditioner", "metric", "decomposition", *_SCALES:
            options[name] = None if getattr(problem, name) is None else "one"
        given = {
            "preconditioner_is_spd": problem.preconditioner_is_spd,
            "x0": "a Result" if isinstance(x0, Result) else "an array",
            "checkpoint": None if checkpoint is None else str(checkpoint),
        }
        space.check_same(options | given)

    def _changed_options(self) -> dict[str, str]:
        values = ((option, getattr(self, option.name)) for option in fields(self))
        return {option.name: repr(value) for option, value in values if value != option.default}

    def _checkpoint(self, path: str | os.PathLike[str], evaluator: Evaluator) -> Checkpoint:
        limits = {option.name for option in fields(Driver)}  # the algorithm's state outlasts these
        options = {
            name: text for name, text in self._changed_options().items() if name not in limits
        }
        options["has_hessian"] = repr(evaluator.problem.hessian is not None)
        options["has_inequalities"] = repr(evaluator.has_inequalities)
        return Checkpoint(path, type(self).__name__, options, evaluator)

    @property
    def _is_guarded(self) -> bool:
        """Whether the algorithm may be started anew, in other units or from a restored point."""
        return True

    @property
    def _measures_curvature(self) -> bool:
        """Whether W is the Lagrangian's at a solution, and no secant matrix."""
        return False

    def _first_x(self, evaluator: Evaluator, x0: Vector, is_warm: bool) -> Vector:
        """Where the user's functions are first called."""
        return evaluator.clipped(x0)

    def _below_saddle(
        self, point: Point, history: Sequence[Record], x0: Vector | None, target: float
    ) -> Values | None:
        return point_below_saddle(point, history[-1].shift, target)

    def _stopping_test(self, start: Point) -> StoppingTest:
        return (RelativeTest if self.stopping == "relative" else PublishedTest)(self.tol, start)

    @abc.abstractmethod
    def _iteration(self, evaluator: Evaluator, monitor: Monitor) -> Iteration:
        """The algorithm's state for one solve."""


def _check_joined(x0: object, names: list[str]) -> None:
    """A start may come as its named parts, such as a state and a control."""
    parts = x0 if isinstance(x0, tuple | list) and len(x0) == len(names) > 1 else ()
    if any(np.size(part) > 1 for part in parts):
        listed = ", ".join(f"{name}0" for name in names)
        raise TypeError(f"x0: expected one vector, got its parts. Pass np.concatenate([{listed}])")


def _go_on(iterate: Iterate) -> None:
    """The callback of a rank that has none, where others have."""
