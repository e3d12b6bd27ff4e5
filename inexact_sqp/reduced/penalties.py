"""The rules for μ and the penalty in the merit function f + μᵀc + p ‖c‖."""

import abc
import math
from typing import Literal, TypeAlias

from ..algebra import Vector
from ..evaluation import Resumable, Values, entries
from ..globalization import Merit
from .frame import Frame
from .probes import MOST_TRIALS, Probes

_MARGIN = 100  # σ₁ over the margin of (4.2) [Gilbert 1997, section 5]
_GOOD_GAIN = 4  # a restoration must lower ‖c‖ by its length over this [tuned]
_BASE = 10.0  # S(·) rounds up to powers of this [Gilbert 1988]
_RANGE = (1e-300, 1e300)  # what it takes the logarithm of [rounding]
Norm: TypeAlias = Literal["l2", "l1"]


class PenaltyRule(Resumable, abc.ABC):
    """Keeps p ≥ ‖λ − μ‖_D + `margin`, which makes −A⁻c a descent direction."""

    saved = entries("margin", "_multipliers", value="_penalty")

    def __init__(self, norm: Norm, initial: float | None, start: Frame) -> None:
        self._space, self._norm = start.space, norm
        self._penalty, self.margin = initial or 0.0, 0.0
        self._multipliers: Vector | None = None  # μ

    @property
    def merit(self) -> Merit:
        return Merit(self._space, self._penalty, self._norm, multipliers=self._multipliers)

    def distance(self, frame: Frame) -> float:
        """‖λ − μ‖ in the dual norm."""
        space, gap = frame.space, self._gap(frame)
        return space.norm(gap) if self._norm == "l2" else space.max_norm(gap)

    def size(self, values: Values) -> float:
        """‖c‖."""
        return values.infeasibility if self._norm == "l2" else self._space.sum_norm(values.c)

    def transversal_slope(self, frame: Frame) -> float:
        """The merit function's derivative along −A⁻c."""
        return frame.space.dot(self._gap(frame), frame.c) - self._penalty * self.size(frame)

    def covers(self, frame: Frame) -> bool:
        return self._penalty >= self.distance(frame) + self.margin

    def raise_to(self, penalty: float) -> None:
        self._penalty = max(penalty, self._penalty)

    def allow_for(self, frame: Frame, restoration: Vector, probes: Probes) -> None:
        """Prepare for a step along −A⁻c. A published rule has done so already."""

    @abc.abstractmethod
    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        """Prepare for the iteration from `frame`, given ε and the kind of the last step."""

    def _gap(self, frame: Frame) -> Vector:
        shift = self._multipliers
        return frame.multipliers if shift is None else frame.multipliers - shift


class MaynePolak(PenaltyRule):
    """(4.2) of Gilbert (1997), with μ = 0 and the constants of his section 5."""

    def __init__(self, norm: Norm, initial: float | None, start: Frame) -> None:
        super().__init__(norm, initial, start)
        self.raise_to(initial or 2 * self.distance(start) or 1.0)
        self.margin = self._penalty / _MARGIN
        self.adapt(start, math.inf, True)

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        if not self.covers(frame):
            self.raise_to(max(2 * self._penalty, self.distance(frame) + self.margin))


class Bonnans(PenaltyRule):
    """Statements 3, 8 and 9 of algorithm (3.7) in Gilbert (1988). `margin` is p̲."""

    saved = PenaltyRule.saved | entries("_errors")

    def __init__(
        self, norm: Norm, initial: float | None, start: Frame, ratios: tuple[float, float, float]
    ) -> None:
        super().__init__(norm, initial, start)
        self._ratios, self.margin = ratios, initial or self.distance(start) or 1.0
        self._penalty, self._multipliers = _rounded(self.margin), start.multipliers
        self._errors: list[float] = []  # ε⁰ now, at index i and at index j

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        a1, a2, a3 = self._ratios
        least, at_i, at_j = self._errors or (error, error, error)
        least = min(least, error)
        if least <= at_i / a1 and not is_unit:
            at_i, self.margin = least, self.margin / a2
        if least <= at_j / a3:
            at_j, self._penalty, self._multipliers = least, _rounded(self.margin), frame.multipliers
        else:
            self.raise_to(_rounded(self.distance(frame) + self.margin))
        self._errors = [least, at_i, at_j]


class Following(PenaltyRule):
    """μ is the latest λ, and p falls with the change of λ unless a restoration raises it.

    An inexact solve leaves a residual in proportion to the step, while f falls with the step's
    square. So p must vanish with the steps, or the solves would have to be ever more accurate.
    """

    def __init__(self, norm: Norm, initial: float | None, start: Frame) -> None:
        super().__init__(norm, initial, start)
        self._multipliers = start.multipliers

    def covers(self, frame: Frame) -> bool:
        return True  # by `allow_for`, when it matters

    def allow_for(self, frame: Frame, restoration: Vector, probes: Probes) -> None:
        """Raise the penalty until the longest part of −A⁻c that lowers ‖c‖ well is a descent."""
        length, before = 1.0, self.size(frame)
        if frame.infeasibility <= frame.c_noise:
            return
        for _ in range(MOST_TRIALS // 2):
            trial = probes.values(frame, restoration, length)
            gain = before - self.size(trial) if trial.is_finite else -math.inf
            if gain >= length * before / _GOOD_GAIN:
                rise = abs(frame.lagrangian(trial) - frame.lagrangian(frame))
                least = 2 * max(rise, probes.noise(frame, 0.0)) / gain or 1 / before
                self.raise_to(self.distance(frame) + least)
                return
            length /= 2

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        self._penalty = min(self._penalty, frame.multiplier_change)
        self._multipliers = frame.multipliers


def _rounded(value: float) -> float:
    """S(·), which lets p change seldom."""
    return float(_BASE ** math.ceil(math.log10(min(max(value, _RANGE[0]), _RANGE[1]))))
