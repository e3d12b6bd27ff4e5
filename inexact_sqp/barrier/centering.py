"""The choice of μ, and of each bound's own target, where factors make further solves cheap.

The step is linear in the targets w of dual·distance. So a step towards w = 0 shows how far the gap
can fall (Mehrotra, 1992), and the products that a step would spoil can be given targets that make
up for it (Gondzio, 1996). The targets stay positive, so they are the weights of a barrier function
that the step lowers.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..algebra import Vector, VectorSpace

Approach: TypeAlias = Callable[[Vector], Vector]

_POWER = 3  # σ is this power of the share of the gap that the probe leaves [Mehrotra 1992]
_LEAST_SHARE = 1e-3  # the least σ [tuned]
_CORRECTORS = 3  # the most of them in a step [tuned]
_LONGER = 0.3  # what a corrector tries to add to the step lengths [tuned]
_BAND = 0.1, 10  # of the products that need no corrector, over μ [Gondzio 1996]
_LEAST_WEIGHT = 0.1  # over μ [tuned]


@dataclass(frozen=True)
class _Step:
    """The changes of the distances and of the duals, each as a share of itself."""

    weights: Vector
    primal: Vector
    dual: Vector
    space: VectorSpace

    @cached_property
    def lengths(self) -> tuple[float, float]:
        """Up to the first zero."""
        primal, dual = (1 / max(-self.space.least(part), 1.0) for part in (self.primal, self.dual))
        return primal, dual

    def growth(self, longer: float = 0.0) -> Vector:
        """Of the products."""
        primal, dual = (min(length + longer, 1.0) for length in self.lengths)
        return np.asarray((1 + primal * self.primal) * (1 + dual * self.dual))


class Centering:
    """`approach` gives the step's component towards each bound, for the weights w."""

    def __init__(
        self, distance: Vector, duals: Vector, approach: Approach, space: VectorSpace
    ) -> None:
        self._distance, self._products = distance, distance * duals
        self._approach, self._space = approach, space
        self._probe = self._step(np.zeros(distance.size))

    @property
    def share(self) -> float:
        """σ."""
        space, products = self._space, self._products
        left = space.dot(products, self._probe.growth()) / (space.sum(products) or math.nan)
        return max(min(left, 1.0) ** _POWER, _LEAST_SHARE)

    def weights(self, barrier: float) -> Vector:
        """For this μ."""
        probe, products, least = self._probe, self._products, _LEAST_WEIGHT * barrier
        second_order = probe.primal * probe.dual * products
        second_order *= math.prod(probe.lengths)  # a short probe overstates it
        best = self._step(np.maximum(barrier - second_order, least))
        low, high = (edge * barrier for edge in _BAND)
        for _ in range(_CORRECTORS):
            if min(best.lengths) == 1:
                break
            reached = products * best.growth(_LONGER)
            change = np.maximum(reached.clip(low, high) - reached, -high)
            step = self._step(np.maximum(best.weights + change, least))
            if not sum(step.lengths) > sum(best.lengths):
                break
            best = step
        return best.weights

    def _step(self, weights: Vector) -> _Step:
        primal = -self._approach(weights) / self._distance
        return _Step(weights, primal, weights / self._products - 1 - primal, self._space)
