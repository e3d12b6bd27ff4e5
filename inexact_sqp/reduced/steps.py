"""The two parts of a reduced step, t = −Z⁻H g and r = −A⁻c, and the matrix H."""

from ..algebra import EPSILON, Vector, VectorSpace
from ..globalization import EXACT, RankDeficient
from ..hessians import DAMPING
from .frame import Frame, Frames
from .matrices import InverseHessian, inverse_hessian
from .penalties import PenaltyRule
from .probes import Probes

_RANGE = 1e-150, 1e150  # of ‖γ‖‖δ‖, beyond which an update overflows [rounding]


class Steps:
    """As published: the first length to try is 1."""

    matrix: InverseHessian
    _stretch = 1.0  # of H₀

    def __init__(self, frames: Frames, probes: Probes, memory: int | None) -> None:
        self._frames, self._probes, self._memory = frames, probes, memory
        self.first_decrease = 0.0  # the most that the model may fall by, until H is updated

    def reset(self, frame: Frame) -> None:
        size, first = frame.decomposition.size, frame.decomposition.inverse_metric
        self.matrix = inverse_hessian(frame.space, size, first, self._stretch, self._memory)

    def direction(self, frame: Frame) -> tuple[Vector, Vector, float]:
        """The reduced direction h = −H g, the tangent Z⁻h, and the scale τ to try first."""
        h, most = -(self.matrix @ frame.reduced_gradient), self.first_decrease
        if most and not self.matrix.updates:  # Fletcher's scaling
            h *= 2 * most / max(-frame.space.dot(frame.reduced_gradient, h), 2 * most)
        return h, self.tangent(frame, h), 1.0

    def tangent(self, frame: Frame, h: Vector) -> Vector:
        return frame.decomposition.tangent(h, self._frames.accuracy)

    def restoration(self, frame: Frame, rule: PenaltyRule) -> Vector:
        """r, with a penalty under which it is a descent."""
        for accuracy in self._frames.accuracy, EXACT:
            restoration = frame.decomposition.transversal(-frame.c, accuracy)
            left = frame.space.norm(frame.jacobian.matvec(restoration) + frame.c)
            if left <= frame.infeasibility / 2 + frame.c_noise:
                rule.allow_for(frame, restoration, self._probes)
                return restoration
        raise RankDeficient  # a preconditioner that is singular too can hide this from the solve

    def update(self, space: VectorSpace, gamma: Vector, delta: Vector) -> str:
        size = space.norm(gamma) * space.norm(delta)
        if not (_RANGE[0] < size < _RANGE[1] and space.dot(gamma, delta) > EPSILON * size):
            return "skipped"
        self.matrix.update(gamma, delta)
        return "bfgs"

    def damped_update(self, space: VectorSpace, gamma: Vector, delta: Vector) -> str:
        """With Powell's correction of δ, as in section 5 of Gilbert (1997)."""
        image = self.matrix @ gamma
        curvature, model = space.dot(gamma, delta), space.dot(gamma, image)
        if model and not self.matrix.updates:  # H₀ takes its scale from this pair
            image, model = image * (abs(curvature) / model), abs(curvature)
        if not curvature < DAMPING * model:
            return self.update(space, gamma, delta)
        theta = (1 - DAMPING) * model / (model - curvature)
        update = self.update(space, gamma, theta * delta + (1 - theta) * image)
        return "damped" if update == "bfgs" else update


class MeasuredSteps(Steps):
    """A value of the Lagrangian sets the first length, so H may err on the large side."""

    _stretch = 30.0  # [tuned]

    def direction(self, frame: Frame) -> tuple[Vector, Vector, float]:
        h, tangent, _ = super().direction(frame)
        is_scaled = self.matrix.updates or self.first_decrease or frame.decomposition.inverse_metric
        return h, tangent, self._probes.tangent_scale(frame, tangent, bool(is_scaled))
