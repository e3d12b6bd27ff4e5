"""The walls' duals after a step: Newton's estimate, fitted to the gradient at the new point."""

import numpy as np

from ...checks import Vector
from .subproblem import Subproblem

_MOST_DRIFT = 1e10  # of dual·room above μ


class DualStep:
    def __init__(
        self,
        subproblem: Subproblem,
        duals: Vector,
        asked: Vector,
        length: float,
        units: Vector,
        kept: float,
    ) -> None:
        """`asked` is the scaled point that `length` led to. A dual keeps the share `kept`."""
        self._walls = walls = subproblem.slacks.joint_walls
        self._weights, self._least = subproblem.weights, kept * duals
        space, room = subproblem.point.space, subproblem.room
        self._curvature = np.full(walls.size, subproblem.scaling.curvature)
        self._curvature[subproblem.point.n :] /= units * units
        approach = walls.outward(subproblem.step_to(asked))
        self._held = np.flatnonzero(approach > room - subproblem.least_room)
        self.held_share = space.total(self._held.size) / max(walls.count, 1)
        # dual·room = μ, linearized
        self._newton = (1 - length) * duals + (length * self._weights + duals * approach) / room
        # The gap that the step would leave negative tells how far the active set still is.
        products = np.subtract(room, approach, out=approach)
        products *= self._newton
        self.negative_gap = -space.sum(np.minimum(products, 0, out=products))

    def fitted(self, v: Vector, gradient: Vector) -> Vector:
        """The duals at v, where the Lagrangian without the walls has `gradient`.

        The scaled equations barely see the residual of an active entry, so its dual takes that
        up, as does the dual of an entry that the step would have pushed further.
        """
        walls = self._walls
        room = walls.room(v)
        central = self._weights / room
        least = np.minimum(self._least, central)
        stiffness = np.maximum(self._newton, least) / room
        share = stiffness / (self._curvature + walls.summed(stiffness)).take(walls.index)
        excess = walls.outward(gradient + walls.signed_sum(self._newton))
        share[self._held[excess[self._held] < 0]] = 1
        share *= excess
        duals = np.subtract(self._newton, share, out=share)
        return np.asarray(np.clip(duals, least, _MOST_DRIFT * central, out=duals))
