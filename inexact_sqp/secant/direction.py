"""A search direction, and what the two kinds of subproblem have in common."""

from dataclasses import dataclass
from typing import Protocol

from ..algebra import Vector
from ..evaluation import Values


@dataclass(frozen=True)
class Direction:
    """The minimizer of gᵀd + ½ dᵀB d (1.3), under or with a penalty on the linearization."""

    d: Vector
    multipliers: Vector
    bound_multipliers: Vector | None
    violation: Vector  # of the linearized constraints, with the sign of `Values.c`
    slope: float  # gᵀd
    curvature: float  # dᵀB d
    shift: float  # what was added to B to make the subproblem convex
    is_held_back: bool = False  # by the trust region, or by a solver that did not finish

    @property
    def model_change(self) -> float:
        return self.slope + max(self.curvature, 0.0) / 2


class Subproblem(Protocol):
    """The quadratic model at one point. None stands for no solution."""

    def exact(self) -> Direction | None:
        """Under (1.4)."""

    def least_squares(self, zeta: float) -> Direction | None:
        """With the penalty ζ ‖violation‖₂² (5.10)."""

    def restoring(self, direction: Direction, trial: Values) -> Vector | None:
        """The correction (4.10)."""

    def tangential(self, direction: Direction) -> Vector | None:
        """Under (4.12)."""
