"""The Taylor test of a claimed derivative s of F along a ray, entry by entry.

F(t) = F(0) + t s + O(t²) holds only for the right s. The quotients (F(t) − F(0))/t at shrinking t
are extrapolated to t = 0 (Richardson), and the differences between successive estimates measure
their error, be it from curvature or from noise. So no step size has to suit the problem's units.
"""

import numpy as np

from ...algebra import ROUNDING, Mask, Vector, VectorSpace

_RATIO = 4.0  # of one step to the next
STEPS = tuple(0.03 / _RATIO**level for level in range(20))  # relative to x
_SAFETY = 10.0  # the multiple of its noise by which a claim must be off


class TaylorTest:
    """`scale` is the size of each entry of the claim, were there no cancellation in it."""

    def __init__(
        self, start: Vector, claim: Vector, scale: Vector, tol: float, space: VectorSpace
    ) -> None:
        self.claim, self._start, self._scale = claim, start, scale
        self._tol, self._space = tol, space
        self.is_settled = False
        self._tableau: list[Vector] = []
        self._last_noise: Vector | None = None
        self._has_moved = np.zeros(claim.size, dtype=bool)
        self._first_quotient = 0.0
        self._most_error = np.full(claim.size, np.inf)  # the best upper bound so far
        # The surest estimate so far, its step, and the noise in F from that step down.
        self.estimate, self.step = claim.copy(), np.ones(claim.size)
        self._noise = np.full(claim.size, np.inf)

    def add(self, step: float, value: Vector | None) -> None:
        """F at the next of `STEPS`, or None where it has no value."""
        if value is None or count(~np.isfinite(value), self._space):
            self._tableau, self._last_noise = [], None
            return
        with np.errstate(all="ignore"):  # overflow leaves an entry undecided
            change = value - self._start
            self._has_moved |= change != 0
            older, self._tableau = self._tableau, extrapolated(change / step, self._tableau)
            if len(older) == 3:
                self._weigh(step, older[2], is_frozen=self._has_moved & (change == 0))
            if not self._first_quotient:
                self._first_quotient = self._space.max_norm(change) / step

    def _weigh(self, step: float, previous: Vector, is_frozen: Mask) -> None:
        estimate = self._tableau[2]
        rounding = ROUNDING * (np.abs(self._start) + self._scale)
        noise = step * np.abs(estimate - previous) + rounding
        error = np.abs(estimate - self.claim) + noise / step
        self._most_error = np.fmin(self._most_error, error)
        self._noise = np.fmax(self._noise, noise)
        if self._last_noise is not None:  # one small difference may be luck, so take two
            both = np.maximum(noise, self._last_noise)
            is_surer = (both / (_RATIO * step) < self._noise / self.step) & ~is_frozen
            self.estimate[is_surer], self.step[is_surer] = previous[is_surer], _RATIO * step
            self._noise[is_surer] = both[is_surer]
        self._last_noise = noise
        may_improve = self._most_error > self._tol * self._scale + _RATIO * rounding / step
        self.is_settled = not count(may_improve, self._space)

    def faults(self) -> Vector:
        """The relative error of each entry that is surely wrong, and zero for the others."""
        with np.errstate(all="ignore"):
            error = np.abs(self.estimate - self.claim)
            least = error - _SAFETY * self._noise / self.step
            # A kink nearby, or rounding, can make sure-looking estimates that others contradict.
            is_wrong = (least > self._tol * self._scale) & (least < 2 * self._most_error)
            size = np.maximum(np.abs(self.estimate), np.abs(self.claim))
            return np.where(is_wrong, error / np.maximum(size, self._scale), 0.0)

    def doubt(self) -> float:
        """A bound on the claim's largest error, relative to its size or to F's first change."""
        is_constant = (self.claim == 0) & ~self._has_moved & (self._most_error < np.inf)
        bound = self._space.max_norm(np.where(is_constant, 0.0, self._most_error))
        size = max(self._space.max_norm(self._scale), self._first_quotient)
        return bound and (bound / size if size else np.inf)


def count(flags: Mask, space: VectorSpace) -> int:
    return space.total(int(np.count_nonzero(flags)))


def extrapolated(quotient: Vector, older: list[Vector]) -> list[Vector]:
    """The next row of Richardson's tableau, whose entries have errors O(t), O(t²) and O(t³)."""
    row = [quotient]
    for order, above in enumerate(older[:2], start=1):
        row.append(row[-1] + (row[-1] - above) / (_RATIO**order - 1))
    return row
