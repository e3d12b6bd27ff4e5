"""The barrier subproblem around one iterate, and how far its bounds let a step go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra import Indices, Mask, Vector
from ..evaluation import Point
from .scaled import Scaling
from .slacks import Slacks

_TIED = 0.03  # a column of A over the largest, from which its entry has weight in a row [tuned]
_JAMMED = 0.1  # a step for all entries that is too short to be the first try [tuned]
REBOUND = 0.5  # the most of its distance that an entry keeps when it overshoots a bound [tuned]


@dataclass(frozen=True)
class Subproblem:
    """The subproblem around one iterate."""

    point: Point
    slacks: Slacks
    v: Vector
    distance: Vector
    weights: Vector  # μ, for each bound
    damping: Vector  # a bound adds μ (damping·distance − log distance), lest entries drift off
    kept: float  # the share of its distance that the fraction-to-the-boundary rule leaves an entry
    scaling: Scaling

    @cached_property
    def least_distance(self) -> Vector:
        least = np.maximum(self.kept * self.distance, self.slacks.bounds.least_distance)
        return np.asarray(np.minimum(self.distance, least, out=least))

    @cached_property
    def origin(self) -> Vector:
        """Scaled points are this plus d̃, so that they have x's size."""
        if not self.slacks.rows.size:
            return self.point.x
        return np.concatenate([self.point.x, np.zeros(self.slacks.rows.size)])

    @cached_property
    def may_follow(self) -> Mask:
        """Slacks that may be reset to c: the inactive ones, or all if solves are exact."""
        return (self.scaling.stiffness[self.point.n :] <= 1) | self.point.is_cheap_to_solve

    def step_to(self, scaled: Vector) -> Vector:
        step = scaled - self.origin
        step *= self.scaling.factors
        step[self.slacks.bounds.fixed] = 0
        return step

    def reached(self, scaled: Vector) -> tuple[Vector, Vector]:
        """v at a scaled point, and its distance, with each entry held back by itself.

        One step length for all would be as short as the worst of a million entries makes it. An
        entry that overshoots may not belong at its bound, so it is reflected there.
        """
        bounds, v = self.slacks.bounds, self.step_to(scaled)
        v += self.v
        least = np.minimum(-bounds.distance(v), REBOUND * self.distance)
        return v, bounds.keep_distance(v, np.maximum(least, self.least_distance, out=least))

    def longest_step(self, direction: Vector) -> float:
        """The length at which the fraction-to-the-boundary rule first holds an entry back."""
        return self.point.space.least(self._blocked(direction)[1])

    def first_step(self, direction: Vector) -> float:
        """1 if entries can be held back one by one, and else the longest step for all.

        An entry that has much weight in a row, such as a state or a slack, cannot: holding it back
        would undo what the step does for c. But ever shorter steps can jam at an infeasible point
        (Wächter and Biegler, 2000), so the search decides about those.
        """
        point, space = self.point, self.point.space
        blocked, lengths = self._blocked(direction)
        if not (point.total_m and _JAMMED < (longest := space.least(lengths)) < 1):
            return 1.0
        weights = np.hypot(*map(point.jacobian.rmatvec, space.probes(2, point.m)))
        is_tied = np.ones(self.v.size, dtype=bool)
        is_tied[: point.n] = weights > _TIED * space.max_norm(weights)
        return longest if space.any(is_tied[blocked].any()) else 1.0

    def _blocked(self, direction: Vector) -> tuple[Indices, Vector]:
        """The entries that the rule holds back in a unit step, and from which lengths on."""
        approach = self.slacks.bounds.outward(self.scaling.factors * direction)
        spare = self.distance - self.least_distance
        blocked = np.flatnonzero((approach > spare) & (spare > 0))
        return self.slacks.bounds.index[blocked], spare[blocked] / approach[blocked]
