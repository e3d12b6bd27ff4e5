"""The duals of the bounds after a step: Newton's, fitted to the gradient at the new point."""

import numpy as np

from ..algebra import Vector
from .subproblem import Subproblem

_REBOUND = 0.2  # the most of itself that a dual keeps when Newton's step makes it negative [tuned]
_LEAST_FIT = 0.2  # the share of Newton's estimate that the fit leaves, as λ may be far off [tuned]
_MOST_DRIFT = 1e10  # the largest dual·distance/μ [κ_Σ of Wächter and Biegler 2006]
_ALL = 1 - 1e-6  # the share of its way from which an entry counts as held back [rounding]
TINY = 1e-290  # the least dual [rounding]


class DualStep:
    """`approach` is the step's component towards each bound, before any entry was held back."""

    def __init__(
        self, subproblem: Subproblem, duals: Vector, approach: Vector, length: float
    ) -> None:
        self._bounds = bounds = subproblem.slacks.bounds
        self._weights, scaling = subproblem.weights, subproblem.scaling
        self._curvature, self._units = scaling.curvature, scaling.units
        space, distance = subproblem.point.space, subproblem.distance
        spare = distance - subproblem.least_distance
        self._blocked = np.flatnonzero(approach > _ALL * spare)
        self.blocked_share = space.total(self._blocked.size) / max(bounds.count, 1)

        newton = duals * approach  # dual·distance = μ, linearized, for the unit step
        newton /= length or 1.0
        newton += self._weights
        newton /= distance
        # Negative products dual·distance after the step show that the active set is still wrong.
        products = np.subtract(distance, approach, out=approach)
        products *= newton if length == 1 else duals + length * (newton - duals)
        self.negative_gap = -space.sum(np.minimum(products, 0, out=products))
        # The fraction-to-the-boundary rule, for each dual by itself: see `Subproblem.reached`.
        least = np.clip(-newton, subproblem.kept * duals, _REBOUND * duals, out=products)
        self._newton = np.maximum(newton, least, out=newton)

    def fitted(self, v: Vector, gradient: Vector) -> Vector:
        """The duals at v, where the Lagrangian without the bounds has `gradient`.

        Scaling gives the residual of an active entry almost no weight in the step, so its dual
        absorbs that residual. So does the dual of an entry that its bound has blocked.
        """
        bounds, newton = self._bounds, self._newton
        distance = bounds.distance(v)
        share = newton / distance
        total = bounds.summed(share)
        n = total.size - self._units.size
        total[:n] += self._curvature
        total[n:] += self._curvature / self._units / self._units
        share /= total.take(bounds.index)  # Σ / (h + Σ)
        excess = bounds.outward(gradient + bounds.signed_sum(newton))
        share[self._blocked[excess[self._blocked] < 0]] = 1
        share *= excess
        duals = np.maximum(np.subtract(newton, share, out=share), _LEAST_FIT * newton, out=share)
        most = np.divide(self._weights, distance, out=distance)
        most *= _MOST_DRIFT
        return np.asarray(np.clip(duals, TINY, most, out=duals))
