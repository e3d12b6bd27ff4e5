"""The walls' duals after a step: Newton's estimate, fitted to the gradient at the new point."""

import numpy as np

from ...checks import Vector
from .subproblem import Subproblem

_REBOUND = 0.2
_LEAST_FIT = 0.2  # the share of Newton's estimate that the fit leaves, for λ may be far out
_MOST_DRIFT = 1e10  # of dual·room above μ
TINY = 1e-290


class DualStep:
    """`approach` is the step's component towards each wall, before any entry was held back."""

    def __init__(
        self, subproblem: Subproblem, duals: Vector, approach: Vector, length: float
    ) -> None:
        self._walls = walls = subproblem.slacks.joint_walls
        self._weights, scaling = subproblem.weights, subproblem.scaling
        self._curvature, self._units = scaling.curvature, scaling.units
        space, room = subproblem.point.space, subproblem.room
        self._held = np.flatnonzero(approach > room - subproblem.least_room)
        self.held_share = space.total(self._held.size) / max(walls.count, 1)

        newton = duals * approach  # dual·room = μ, linearized, for the unit step
        newton /= length or 1.0
        newton += self._weights
        newton /= room
        # The gap that the step would leave negative tells how far off the active set still is.
        products = np.subtract(room, approach, out=approach)
        products *= newton if length == 1 else duals + length * (newton - duals)
        self.negative_gap = -space.sum(np.minimum(products, 0, out=products))
        # Each dual obeys the fraction-to-the-boundary rule, and rebounds, as each entry does.
        least = np.clip(-newton, subproblem.kept * duals, _REBOUND * duals, out=products)
        self._newton = np.maximum(newton, least, out=newton)

    def fitted(self, v: Vector, gradient: Vector) -> Vector:
        """The duals at v, where the Lagrangian without the walls has `gradient`.

        The scaled equations barely see the residual of an active entry, so its dual takes that
        up, as does the dual of an entry that the step would have pushed further.
        """
        walls, newton = self._walls, self._newton
        room = walls.room(v)
        share = newton / room
        total = walls.summed(share)
        n = total.size - self._units.size
        total[:n] += self._curvature
        total[n:] += self._curvature / self._units / self._units
        share /= total.take(walls.index)  # Σ / (h + Σ)
        excess = walls.outward(gradient + walls.signed_sum(newton))
        share[self._held[excess[self._held] < 0]] = 1
        share *= excess
        duals = np.maximum(np.subtract(newton, share, out=share), _LEAST_FIT * newton, out=share)
        most = np.divide(self._weights, room, out=room)
        most *= _MOST_DRIFT
        return np.asarray(np.clip(duals, TINY, most, out=duals))
