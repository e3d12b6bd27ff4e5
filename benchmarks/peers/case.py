"""A benchmark case, and what a solver returns for one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from benchmarks.arrays import Vector
from benchmarks.optima import OPTIMA

# Every solver is asked for PDE residual and Lagrangian gradient of about this relative size.
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Case:
    model: str
    grid: int
    dim: int

    @property
    def variables(self) -> int:
        if self.model == "boundary_control":
            return int((self.grid + 2 * self.dim) * self.grid ** (self.dim - 1))
        return int(2 * self.grid**self.dim)

    @property
    def optimum(self) -> float | None:
        return OPTIMA.get((self.model, self.grid, self.dim))

    def __str__(self) -> str:
        return f"{self.model} {self.grid}^{self.dim}"


@dataclass(frozen=True)
class Answer:
    """`converged` is the solver's own claim; `inner` is None for a direct linear solver."""

    x: Vector
    converged: bool
    outer: int
    inner: int | None = None


# The timed call. A solver's `prepare(case)` builds the model, untimed, and returns one.
Solve: TypeAlias = Callable[[], Answer]
