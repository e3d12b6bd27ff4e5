"""The size of ∇²L, which the stopping test needs for its scales and H does not tell."""

import math

import numpy as np

from ..algebra import ROUNDING, InPlaceOperator, OperatorLike, Vector
from ..evaluation import Evaluator, Point, Resumable, entries

_LEAST_STEP = 1e-10  # the share of ‖x‖ below which a step shows no curvature [rounding]
_PROBE = 1e-6  # the relative step that measures ∇²f [tuned]
_ZERO_SIZE = 1e-3  # the size that an entry of zero counts as [tuned]
_DROWNED = 1e-6  # the share of f's size that the curvature's rounding error may reach [tuned]
_MOST_EXCESS = 1e3  # of ∇²L over ∇²f, where it has been measured anew [tuned]


class Curvature(Resumable):
    """A multiple of the identity, as the evaluator's `hessian_model`.

    Steps may see only the small eigenvalues, so ∇²f is probed too whenever ‖x‖ has doubled or
    halved.
    """

    saved = entries("along_step", "_of_objective", "_probed_norm")

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.along_step = 0.0  # ‖Δ∇L‖/‖Δx‖ of the last step
        self._of_objective, self._probed_norm = 0.0, -1.0  # not yet

    def size(self, point: Point) -> float:
        if not self._probed_norm / 2 <= point.x_norm <= 2 * self._probed_norm:
            self._of_objective, self._probed_norm = self._probe(point), point.x_norm
        return max(self.along_step, self._of_objective)

    def __call__(self, point: Point) -> OperatorLike:
        size, space = self.size(point), point.space

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            (space.axpy if add else space.scale)(factor * size, v, out)

        return InPlaceOperator((point.n, point.n), apply, apply)

    def note_step(self, old: Point, new: Point, old_gradient: Vector) -> None:
        """Both gradients are the Lagrangian's, at the old multipliers."""
        work = new.x - old.x
        length = old.space.norm(work)
        if length > _LEAST_STEP * old.x_norm:
            change = np.subtract(new.lagrangian_gradient, old_gradient, out=work)
            self.along_step = old.space.norm(change) / length

    def renew_if_stale(self, point: Point) -> None:
        """Measure anew a curvature whose rounding error would hide f: it may be from far away."""
        size = point.x_norm
        rounding = ROUNDING * self.size(point) * size * size
        if rounding > _DROWNED * (abs(point.f) + point.gradient_norm * size):
            self._of_objective = self._probe(point)
            self.along_step = min(self.along_step, _MOST_EXCESS * self._of_objective)

    def _probe(self, point: Point) -> float:
        """The gain of ∇²f along a fixed rough direction."""
        space = point.space
        step = _PROBE * space.probe(point.n) * np.where(point.x, point.x, _ZERO_SIZE)
        x = point.x + step
        if not self._evaluator.values(x).is_finite:
            return 0.0
        change = space.norm(self._evaluator.gradient(x) - self._evaluator.gradient(point.x))
        return change / space.norm(step) if math.isfinite(change) else 0.0
