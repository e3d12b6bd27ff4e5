"""The rules for μ and the penalty in the merit function f + μᵀc + p ‖c‖."""

import abc
import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ..checks import Vector
from ..evaluation import Values
from ..loop import State
from ..merit import Merit
from .frame import Frame

if TYPE_CHECKING:
    from .options import ReducedDriver


class PenaltyRule(abc.ABC):
    """Keeps p ≥ ‖λ − μ‖_D + `margin`, which makes −A⁻c a descent direction."""

    def __init__(self, options: "ReducedDriver", start: Frame) -> None:
        self.merit = Merit(start.space, 0.0, options.norm)
        self.margin = 0.0

    def distance(self, frame: Frame) -> float:
        """‖λ − μ‖ in the dual norm."""
        space, gap = frame.space, self._gap(frame)
        return space.norm(gap) if self.merit.norm == "l2" else space.max_norm(gap)

    def size(self, values: Values) -> float:
        """‖c‖."""
        is_l2 = self.merit.norm == "l2"
        return values.infeasibility if is_l2 else self.merit.space.sum_norm(values.c)

    def transversal_slope(self, frame: Frame) -> float:
        """The merit function's derivative along −A⁻c."""
        return frame.space.dot(self._gap(frame), frame.c) - self.merit.penalty * self.size(frame)

    def covers(self, frame: Frame) -> bool:
        return self.merit.penalty >= self.distance(frame) + self.margin

    def raise_to(self, penalty: float) -> None:
        self.merit = replace(self.merit, penalty=max(penalty, self.merit.penalty))

    @abc.abstractmethod
    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        """Prepare for the iteration from `frame`, given ε and the kind of the last step."""

    def save(self) -> State:
        merit = self.merit
        return {"value": merit.penalty, "multipliers": merit.multipliers, "margin": self.margin}

    def restore(self, state: State) -> None:
        self.merit = replace(self.merit, penalty=state["value"], multipliers=state["multipliers"])
        self.margin = state["margin"]

    def _gap(self, frame: Frame) -> Vector:
        shift = self.merit.multipliers
        return frame.multipliers if shift is None else frame.multipliers - shift


class MaynePolak(PenaltyRule):
    """(4.2) of Gilbert (1997), with μ = 0 and the constants of his section 5."""

    def __init__(self, options: "ReducedDriver", start: Frame) -> None:
        super().__init__(options, start)
        self.raise_to(options.initial_penalty or 2 * self.distance(start) or 1.0)
        self.margin = self.merit.penalty / 100
        self.adapt(start, math.inf, True)

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        if not self.covers(frame):
            self.raise_to(max(2 * self.merit.penalty, self.distance(frame) + self.margin))


class Bonnans(PenaltyRule):
    """Statements 3, 8 and 9 of algorithm (3.7) in Gilbert (1988). `margin` is p̲."""

    def __init__(
        self, options: "ReducedDriver", start: Frame, ratios: tuple[float, float, float]
    ) -> None:
        super().__init__(options, start)
        self._ratios = ratios
        self.margin = options.initial_penalty or self.distance(start) or 1.0
        self.merit = replace(
            self.merit, penalty=_rounded(self.margin), multipliers=start.multipliers
        )
        self._errors: list[float] = []  # ε⁰ now, at index i and at index j

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        a1, a2, a3 = self._ratios
        least, at_i, at_j = self._errors or [error] * 3
        least = min(least, error)
        if least <= at_i / a1 and not is_unit:
            at_i, self.margin = least, self.margin / a2
        if least <= at_j / a3:
            at_j, penalty = least, _rounded(self.margin)
            self.merit = replace(self.merit, penalty=penalty, multipliers=frame.multipliers)
        else:
            self.raise_to(_rounded(self.distance(frame) + self.margin))
        self._errors = [least, at_i, at_j]

    def save(self) -> State:
        return super().save() | {"errors": self._errors}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._errors = state["errors"]


class Following(PenaltyRule):
    """μ is the latest λ, and p falls with the change of λ unless a restoration raises it.

    An inexact solve leaves a residual in proportion to the step, while f falls with the step's
    square. So p must vanish with the steps, or the solves would have to be ever more accurate.
    """

    def __init__(self, options: "ReducedDriver", start: Frame) -> None:
        super().__init__(options, start)
        penalty = options.initial_penalty or 0.0
        self.merit = replace(self.merit, penalty=penalty, multipliers=start.multipliers)

    def adapt(self, frame: Frame, error: float, is_unit: bool) -> None:
        penalty = min(self.merit.penalty, frame.multiplier_change)
        self.merit = replace(self.merit, penalty=penalty, multipliers=frame.multipliers)


def _rounded(value: float) -> float:
    """S(·): the next power of ten, so that p changes seldom."""
    return float(10.0 ** math.ceil(math.log10(min(max(value, 1e-300), 1e300))))
