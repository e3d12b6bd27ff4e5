"""The size of ∇²L, which the stopping test needs for its scales and H does not tell."""

import math

import numpy as np

from ..checks import ROUNDING, Vector, as_vector
from ..evaluation import Evaluator, Point
from ..linear import InPlaceOperator, OperatorLike
from ..loop import State


class Curvature:
    """A multiple of the identity, as the evaluator's `hessian_model`.

    Steps may see only the small eigenvalues, so ∇²f is probed too whenever ‖x‖ has doubled or
    halved.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self.along_step = 0.0  # the gain of ∇²L along the last step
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

    def save(self) -> State:
        return {
            "along_step": self.along_step,
            "of_objective": self._of_objective,
            "probed_norm": self._probed_norm,
        }

    def restore(self, state: State) -> None:
        self.along_step, self._of_objective = state["along_step"], state["of_objective"]
        self._probed_norm = state["probed_norm"]

    def note_step(self, old: Point, new: Point, old_gradient: Vector) -> None:
        """Both gradients are the Lagrangian's, at the old multipliers."""
        work = new.x - old.x
        length = old.space.norm(work)
        if length > 1e-10 * old.x_norm:
            change = np.subtract(new.lagrangian_gradient, old_gradient, out=work)
            self.along_step = old.space.norm(change) / length

    def forget_the_distant(self, point: Point) -> None:
        """Measure anew a curvature that would drown f in rounding: it may be from far away."""
        size = point.x_norm
        rounding = ROUNDING * self.size(point) * size * size
        if rounding > 1e-6 * (abs(point.f) + point.gradient_norm * size):
            self._of_objective = self._probe(point)
            self.along_step = min(self.along_step, 1e3 * self._of_objective)

    def _probe(self, point: Point) -> float:
        """The gain of ∇²f along a fixed rough direction."""
        space = point.space
        step = 1e-6 * space.probe(point.n) * np.where(point.x, point.x, 1e-3)
        x = point.x + step
        if not self._evaluator.values(x).is_finite:
            return 0.0
        change = space.norm(self._gradient(x) - self._gradient(point.x))
        return change / space.norm(step) if math.isfinite(change) else 0.0

    def _gradient(self, x: Vector) -> Vector:
        self._evaluator.counts.gradient += 1
        return as_vector(self._evaluator.problem.gradient(x.copy()), x.size, "gradient(x)").copy()
