"""The directions of Powell's sections 1 and 5, each with a merit function that it descends."""

from dataclasses import dataclass

import numpy as np

from ..checks import Vector
from ..evaluation import Point
from ..loop import State
from ..merit import Merit
from .direction import Direction, Subproblem
from .inequalities import DenseSubproblem

_MARGIN = 1.5  # of the weights over the multipliers (2.16)
_FIRST_WEIGHT = 1e-6  # relative to ‖g‖ / ‖A‖
_LEAST_SHARE = 1e-6  # ξ̃ below which the constraints count as contradictory
_MOST_RAISES = 16
_STIFFEST = 1e14  # ζ, relative to ‖B‖ / ‖A‖²


@dataclass(frozen=True)
class Descent:
    name: str
    direction: Direction
    merit: Merit
    reduction: float  # r of (2.13)

    @property
    def penalty(self) -> float:
        """ζ, or the largest weight."""
        merit = self.merit
        return merit.penalty if merit.weights is None else merit.space.max_norm(merit.weights)


def wildness(point: Point, direction: Direction) -> float:
    """The step's largest entry, in units of ten times x's."""
    space = point.space
    return space.max_norm(direction.d) / (10 * max(space.max_norm(point.x), 1.0))


class Steering:
    """Keeps the weights μ of (1.7) and the ζ of (5.10)."""

    def __init__(self, is_guarded: bool) -> None:
        self._is_guarded = is_guarded
        self._weights: Vector | None = None
        self._zeta = 0.0
        self._is_wary = True  # of the linearization: at the start, and after it has misled

    def automatic(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """The quadratic program, unless it is inconsistent or nearly so.

        Near inconsistency inflates its step and multipliers. REQP, which is the same with the
        multipliers held down, takes over until the two agree.
        """
        exact, space = subproblem.exact(), point.space
        if exact is None:
            self._is_wary = True
            return self.least_squares(point, subproblem)
        is_wild = wildness(point, exact) > 1
        # A preconditioner is made for the quadratic program, and serves REQP badly.
        may_relax = self._is_guarded and not point.has_preconditioner
        if may_relax and point.infeasibility > point.c_noise and (self._is_wary or is_wild):
            descent, self._is_wary = self.least_squares(point, subproblem), True
            if descent:
                other = descent.direction
                differ = space.norm(exact.multipliers) > 1.5 * space.norm(other.multipliers)
                if differ and (is_wild or space.norm(other.violation) < point.infeasibility):
                    return descent
        self._is_wary = False
        return self._weighted("qp", point, exact)

    def relaxation(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.5), with ξ = 1 where that is possible."""
        if direction := subproblem.exact():
            return self._weighted("qp", point, direction)
        if not isinstance(subproblem, DenseSubproblem):
            return None  # if A d = −c has no solution, nor has A d = −ξ c
        share = subproblem.largest_share()
        direction = subproblem.relaxed(0.9 * share) if share > _LEAST_SHARE else None
        return self._weighted("xi", point, direction) if direction else None

    def l1(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.1), with the weights raised until no violation is left, or half of what can go is."""
        assert isinstance(subproblem, DenseSubproblem)
        weights = measure = self._current_weights(point)
        if (exact := subproblem.exact()) and wildness(point, exact) <= 1:
            return self._weighted("l1", point, exact)  # the same, by (5.2)
        now, least, descent = float(measure @ np.abs(point.c)), None, None
        for _ in range(_MOST_RAISES):
            if (direction := subproblem.l1(weights)) is None:
                break
            self._weights = weights
            descent = _descent("l1", point, direction, Merit(point.space, 1.0, "l1", weights))
            is_violated = np.abs(direction.multipliers) >= (1 - 1e-9) * weights  # (5.2)
            if not is_violated.any():
                break
            if least is None:
                least = min(subproblem.least_violation(measure), now)
            left = float(measure @ np.abs(direction.violation))
            if least > 1e-6 * now and left - least <= (now - least) / 2 + 1e-6 * least:
                break
            weights = np.where(is_violated, 10 * weights, weights)
        return descent

    def least_squares(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.10), which descends f + ζ ‖c‖₂².

        ζ rises where that function is near its minimum, or the step does little for c.
        """
        space, descent = point.space, None
        unit = (point.hessian_norm or 1.0) / (point.jacobian_norm or 1.0) ** 2
        first = self._zeta or unit
        for zeta, share in ((first, 0.75), (10 * first, 1.0), (100 * first, 1.0)):
            direction = subproblem.least_squares(zeta)
            if direction is None or (descent and wildness(point, direction) > 1):
                break
            descent = _descent("reqp", point, direction, Merit(space, zeta, "square"))
            self._zeta, left = zeta, space.norm(direction.violation)
            drift = point.jacobian_norm * space.norm(direction.d) / 10
            is_slack = left > max(share * point.infeasibility, drift)
            if zeta > _STIFFEST * unit or not (is_slack or descent.reduction < zeta * left * left):
                break
        return descent

    def note(self, step_length: float) -> None:
        self._is_wary |= step_length < 0.01

    def save(self) -> State:
        return {"weights": self._weights, "zeta": self._zeta, "wary": int(self._is_wary)}

    def restore(self, state: State) -> None:
        self._weights, self._zeta = state["weights"], state["zeta"]
        self._is_wary = bool(state["wary"])

    def _current_weights(self, point: Point) -> Vector:
        if self._weights is None:
            size = (point.gradient_norm or 1.0) / (point.jacobian_norm or 1.0)
            self._weights = np.full(point.m, _FIRST_WEIGHT * size)
        return self._weights

    def _weighted(self, name: str, point: Point, direction: Direction) -> Descent:
        weights, needed = self._current_weights(point), _MARGIN * np.abs(direction.multipliers)
        if self._is_guarded:  # weights that one bad λ left high would make the search crawl
            weights = (weights + needed) / 2
        weights = np.maximum(weights, needed)
        # (2.9) suffices only where B is positive definite and the subproblem is solved exactly.
        gain = 0.9 * point.space.dot(weights, np.abs(point.c) - np.abs(direction.violation))
        if 0 < gain < direction.model_change and point.infeasibility > point.c_noise:
            weights *= direction.model_change / gain
        self._weights = weights
        return _descent(name, point, direction, Merit(point.space, 1.0, "l1", weights))


def _descent(name: str, point: Point, direction: Direction, merit: Merit) -> Descent:
    gain = merit.constraint_terms(point.c) - merit.constraint_terms(direction.violation)
    return Descent(name, direction, merit, gain - direction.model_change)
