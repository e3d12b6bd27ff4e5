"""Whether the iteration has come to rest: at a solution, or short of one."""

import math

from ..algebra import Vector
from ..evaluation import Resumable, entries
from ..globalization import Estimate
from ..globalization.progress import CLEAR_FALL
from ..running import Targets
from .frame import Frame
from .matrices import InverseHessian
from .probes import Probes

_SUSPECT = 1e-3  # the ‖g‖‖x‖/|f| above which success must wait [tuned]
_LEAST_STEPS, _STILL = 6, 1e-4  # that x must stay put for, within this share of ‖x‖ [tuned]


class Confirmation(Resumable):
    """The step that the stopping test judges: the last one and the next one together.

    A stiff direction can hide a large error in a flat one, of which H knows nothing until the
    stiff part of g is gone. So while g is large enough to hide one, x must stay put for a while.
    """

    saved = entries("_waited", "_anchor")

    def __init__(self, probes: Probes, accuracy: float) -> None:
        self._probes, self._accuracy, self._waited = probes, accuracy, 0
        self._anchor: Vector | None = None  # x when the wait began

    def __call__(
        self,
        frame: Frame,
        targets: Targets,
        last: Estimate | None,
        matrix: InverseHessian,
        is_stuck: bool,
    ) -> Estimate | None:
        is_feasible = last and frame.infeasibility <= max(2 * targets.infeasibility, frame.c_noise)
        if not (last and is_feasible and frame.optimality <= 2 * targets.optimality):
            self._anchor = None
            return None
        g = frame.reduced_gradient
        size = max(frame.x_norm, 1.0)  # an entry that has yet to leave 0 may be of any size
        is_suspect = frame.space.norm(g) * size > _SUSPECT * abs(frame.f)
        if self._anchor is None or frame.space.norm(frame.x - self._anchor) > _STILL * size:
            self._anchor, self._waited = frame.x, 0
        self._waited += 1
        can_move = not (is_stuck or targets.is_at_rounding_level)
        if is_suspect and can_move and self._waited < _LEAST_STEPS:
            return None
        tangent = frame.decomposition.tangent(-(matrix @ g), self._accuracy)
        if (ahead := self._probes.way_left(frame, tangent)) is None:
            return None
        direction = abs(last.direction) + abs(ahead.direction)
        return Estimate(direction, abs(last.energy) + abs(ahead.energy))


class IdleIterations(Resumable):
    """Counts the steps since the merit function or a residual last fell clearly."""

    saved = entries("count", "optimality", "infeasibility")
    count, optimality, infeasibility = 0, math.inf, math.inf  # and the residuals to beat

    def __call__(self, frame: Frame, has_fallen: bool) -> int:
        self.count += 1
        is_lower = frame.optimality < self.optimality or frame.infeasibility < self.infeasibility
        if has_fallen or is_lower:
            self.count = 0
            self.optimality = min(self.optimality, CLEAR_FALL * frame.optimality)
            self.infeasibility = min(self.infeasibility, CLEAR_FALL * frame.infeasibility)
        return self.count
