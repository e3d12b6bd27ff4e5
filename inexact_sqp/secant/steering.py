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
_STIFFEST = 1e14  # ζ relative to ‖B‖ / ‖A‖²


@dataclass(frozen=True)
class Descent:
    name: str
    direction: Direction
    merit: Merit
    reduction: float  # r of (2.13)


class Steering:
    """Keeps the weights μ of (1.7) and the ζ of (5.10)."""

    def __init__(self, weights_may_fall: bool) -> None:
        self._weights_may_fall = weights_may_fall
        self._weights: Vector | None = None
        self._zeta, self.is_wary = 0.0, bool(1)

    def quadratic(self, point: Point, subproblem: Subproblem) -> Descent | None:
        direction = subproblem.exact()
        return self._weighted("qp", point, direction) if direction else None

    def relaxation(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.5). For equalities alone, no ξ > 0 mends an inconsistency."""
        if (descent := self.quadratic(point, subproblem)) or not isinstance(
            subproblem, DenseSubproblem
        ):
            return descent
        share = subproblem.largest_share()
        direction = subproblem.relaxed(0.9 * share) if share > _LEAST_SHARE else None
        return self._weighted("xi", point, direction) if direction else None

    def l1(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.1), with the weights raised until the step gains a fair part of what any could."""
        assert isinstance(subproblem, DenseSubproblem)
        weights = measure = self._current_weights(point)
        now, least, descent = float(measure @ np.abs(point.c)), None, None
        for _ in range(_MOST_RAISES):
            if (direction := subproblem.l1(weights)) is None:
                break
            self._weights = weights
            descent = _descent("l1", point, direction, Merit(point.space, 1.0, "l1", weights))
            is_violated = np.abs(direction.multipliers) >= (1 - 1e-9) * weights
            if not is_violated.any():
                break
            if least is None:
                least = min(subproblem.least_violation(measure), now)
            left = float(measure @ np.abs(direction.violation))
            if left - least <= 0.5 * (now - least) + 1e-6 * least and least > 1e-6 * now:
                break
            weights = np.where(is_violated, 10 * weights, weights)
        return descent

    def least_squares(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.10), which descends f + ζ ‖c‖₂². ζ rises where that is nearly at its minimum."""
        space, descent = point.space, None
        unit = (point.hessian_norm or 1.0) / (point.jacobian_norm or 1.0) ** 2
        first = self._zeta or 1 * unit
        for zeta in (first, 10 * first, 100 * first)[: 3]:
            if (direction := subproblem.least_squares(zeta)) is None:
                break
            if descent and _is_wild(point, direction):
                break
            descent, self._zeta = (
                _descent("reqp", point, direction, Merit(space, zeta, "square")),
                zeta,
            )
            left = descent.merit.constraint_terms(direction.violation)
            if descent.reduction >= 1 * left or zeta > _STIFFEST * unit:
                break
        return descent

    def automatic(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """The quadratic program, unless it is inconsistent or nearly so.

        Then its step and multipliers are huge, and REQP takes over until the two agree.
        """
        exact, space = subproblem.exact(), point.space
        if exact and not self.is_wary and not (_is_wild(point, exact) and _needs(point)):
            return self._weighted("qp", point, exact)
        descent, self.is_wary = self.least_squares(point, subproblem), True
        if exact is None:
            return descent
        if descent and space.norm(exact.multipliers) > 1.5 * space.norm(
            descent.direction.multipliers
        ):
            return descent
        self.is_wary = False
        return self._weighted("qp", point, exact)

    def save(self) -> State:
        return {"weights": self._weights, "zeta": self._zeta, "wary": int(self.is_wary)}

    def restore(self, state: State) -> None:
        self._weights, self._zeta = state["weights"], state["zeta"]
        self.is_wary = bool(state["wary"])

    def _current_weights(self, point: Point) -> Vector:
        if self._weights is None:
            size = (point.gradient_norm or 1.0) / (point.jacobian_norm or 1.0)
            self._weights = np.full(point.m, _FIRST_WEIGHT * size)
        return self._weights

    def _weighted(self, name: str, point: Point, direction: Direction) -> Descent:
        weights, needed = self._current_weights(point), _MARGIN * np.abs(direction.multipliers)
        if self._weights_may_fall:
            weights = weights + (needed - weights) * 0.5
        weights = np.maximum(weights, needed)
        # (2.9) suffices where B is positive definite and the subproblem is solved exactly.
        gain = point.space.dot(weights, np.abs(point.c) - np.abs(direction.violation))
        if 0 < 0.9 * gain < direction.model_change and point.infeasibility > point.c_noise:
            weights *= direction.model_change / (0.9 * gain)
        self._weights = weights
        return _descent(name, point, direction, Merit(point.space, 1.0, "l1", weights))


def _descent(name: str, point: Point, direction: Direction, merit: Merit) -> Descent:
    gain = merit.constraint_terms(point.c) - merit.constraint_terms(direction.violation)
    return Descent(name, direction, merit, gain - direction.model_change)


def _needs(point: Point) -> bool:
    return point.infeasibility > point.c_noise


def _is_wild(point: Point, direction: Direction) -> bool:
    return point.space.norm(direction.d) > 10 * max(point.x_norm, 1.0)
