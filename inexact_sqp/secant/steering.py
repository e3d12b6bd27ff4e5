"""The directions of Powell's sections 1 and 5, each with a merit function that it descends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..algebra import Vector
from ..evaluation import Point, Resumable, entries
from ..globalization import Merit
from .direction import Direction, Subproblem
from .inequalities import DenseSubproblem

_MARGIN = 1.5  # of the weights over the multipliers, for (2.16) [tuned]
_FIRST_WEIGHT = 1e-6  # relative to ‖g‖ / ‖A‖ [tuned]
_KEPT_GAIN = 0.9  # the share of the penalty's decrease that a rise of f's model may take [tuned]
_SHARE = 0.9  # ξ/ξ̃, which leaves d some freedom to lower f [after (5.5)]
_LEAST_SHARE = 1e-6  # the share of the violation that must be able to go [tuned]
_RAISE, _MOST_RAISES = 10, 16  # the factor on a penalty that is too small; and how often [tuned]
_AT_WEIGHT = 1 - 1e-9  # |λ| over its weight, from which a row is left violated [rounding]
_STIFFEST = 1e14  # ζ, relative to ‖B‖ / ‖A‖² [rounding]
_LEFT = 0.75, 1.0, 1.0  # the shares of ‖c‖ that REQP may leave, as ζ is raised [tuned]
_LONGEST = 10  # the largest ‖d‖/‖x‖ that is trusted [tuned]
_DRIFT = 10  # ‖A‖‖d‖ over a violation that is negligible beside it [tuned]
_DIFFERENT = 1.5  # ‖λ‖ over REQP's, from which the constraints are nearly inconsistent [tuned]
_TINY = 0.01  # a step length that shows that the linearization has misled [tuned]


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


def overshoot(point: Point, direction: Direction) -> float:
    """The step's largest entry, over the most that is to be trusted."""
    space = point.space
    return space.max_norm(direction.d) / (_LONGEST * max(space.max_norm(point.x), 1.0))


class Steering(Resumable):
    """Keeps the weights μ of (1.7) and the ζ of (5.10)."""

    saved = entries("_weights", "_zeta", wary="_is_misled")

    def __init__(self, direction: str) -> None:
        ways: dict[str, list[Callable[[Point, Subproblem], Descent | None]]] = {
            "auto": [self.automatic, self.least_squares],
            "l1": [self.l1],
            "xi": [partial(self.relaxation, is_band=False)],
            "xi-band": [partial(self.relaxation, is_band=True)],
            "linf": [self.linf],
            "reqp": [self.least_squares],
        }
        self.ways = ways[direction]  # to try in turn
        self.reset()

    def reset(self) -> None:
        self._weights: Vector | None = None
        self._zeta, self._is_misled = 0.0, True  # the linearization has yet to prove itself

    def automatic(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """The quadratic program, unless it is inconsistent."""
        exact = subproblem.exact()
        relaxed = self._instead_of(exact, point, subproblem) if exact else None
        self._is_misled = bool(relaxed or not exact)
        if exact is None:
            return self.least_squares(point, subproblem)
        return relaxed or self._weighted("qp", point, exact)

    def relaxation(self, point: Point, subproblem: Subproblem, is_band: bool) -> Descent | None:
        """(5.5) or (5.6), with ξ = 1 where that is possible."""
        if direction := subproblem.exact():
            return self._weighted("qp", point, direction)
        if not isinstance(subproblem, DenseSubproblem):
            return None  # if A d = −c has no solution, nor has A d = −ξ c
        share = subproblem.largest_share(is_band)
        direction = subproblem.relaxed(_SHARE * share, is_band) if share > _LEAST_SHARE else None
        return self._weighted("xi", point, direction) if direction else None

    def linf(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.9), with ζ raised until each violation falls by at least 0.9 ξ̃."""
        assert isinstance(subproblem, DenseSubproblem)
        if exact := subproblem.exact():
            return self._weighted("qp", point, exact)  # the same, for a large ζ
        zeta = float(self._current_weights(point) @ np.abs(point.c))
        if not zeta or (share := subproblem.largest_share(is_band=True)) <= _LEAST_SHARE:
            return None
        for raises in range(_MOST_RAISES):
            if (found := subproblem.linf(_RAISE**raises * zeta)) and found[1] <= 1 - _SHARE * share:
                return self._weighted("linf", point, found[0])
        return None

    def l1(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.1), with the weights raised until all of the violation goes, or half of what can."""
        assert isinstance(subproblem, DenseSubproblem)
        weights = measure = self._current_weights(point)
        if (exact := subproblem.exact()) and overshoot(point, exact) <= 1:
            return self._weighted("l1", point, exact)  # the same, by (5.2)
        now, least, descent = float(measure @ np.abs(point.c)), None, None
        for _ in range(_MOST_RAISES):
            if (direction := subproblem.l1(weights)) is None:
                break
            self._weights = weights
            descent = _descent("l1", point, direction, Merit(point.space, 1.0, "l1", weights))
            is_violated = np.abs(direction.multipliers) >= _AT_WEIGHT * weights  # (5.2)
            if not is_violated.any():
                break
            if least is None:
                least = min(subproblem.least_violation(measure), now)
            left = float(measure @ np.abs(direction.violation))
            allowed = (now - least) / 2 + _LEAST_SHARE * least
            if least > _LEAST_SHARE * now and left - least <= allowed:
                break
            weights = np.where(is_violated, _RAISE * weights, weights)
        return descent

    def least_squares(self, point: Point, subproblem: Subproblem) -> Descent | None:
        """(5.10), which descends f + ζ ‖c‖₂².

        ζ rises where that function is near its minimum, or the step does little for c.
        """
        space, descent = point.space, None
        unit = (point.hessian_norm or 1.0) / (point.jacobian_norm or 1.0) ** 2
        first = self._zeta or unit
        for raises, share in enumerate(_LEFT):
            zeta = _RAISE**raises * first
            direction = subproblem.least_squares(zeta)
            if direction is None or (descent and overshoot(point, direction) > 1):
                break
            descent = _descent("reqp", point, direction, Merit(space, zeta, "square"))
            self._zeta, left = zeta, space.norm(direction.violation)
            drift = point.jacobian_norm * space.norm(direction.d) / _DRIFT
            is_slack = left > max(share * point.infeasibility, drift)
            if zeta > _STIFFEST * unit or not (is_slack or descent.reduction < zeta * left * left):
                break
        return descent

    def note(self, step_length: float) -> None:
        self._is_misled |= step_length < _TINY

    def _current_weights(self, point: Point) -> Vector:
        if self._weights is None:
            size = (point.gradient_norm or 1.0) / (point.jacobian_norm or 1.0)
            self._weights = np.full(point.m, _FIRST_WEIGHT * size)
        return self._weights

    def _weighted(self, name: str, point: Point, direction: Direction) -> Descent:
        needed = _MARGIN * np.abs(direction.multipliers)
        weights = np.maximum(self._lowered(self._current_weights(point), needed), needed)
        # (2.9) suffices only where B is positive definite and the subproblem is solved exactly.
        gain = _KEPT_GAIN * point.space.dot(weights, np.abs(point.c) - np.abs(direction.violation))
        if 0 < gain < direction.model_change and point.infeasibility > point.c_noise:
            weights *= direction.model_change / gain
        self._weights = weights
        return _descent(name, point, direction, Merit(point.space, 1.0, "l1", weights))

    def _lowered(self, weights: Vector, needed: Vector) -> Vector:
        return weights

    def _instead_of(self, exact: Direction, point: Point, subproblem: Subproblem) -> Descent | None:
        return None


class GuardedSteering(Steering):
    def _lowered(self, weights: Vector, needed: Vector) -> Vector:
        """Weights that one bad λ left high would make the search crawl."""
        return (weights + needed) / 2

    def _instead_of(self, exact: Direction, point: Point, subproblem: Subproblem) -> Descent | None:
        """REQP, where near inconsistency inflates the multipliers and REQP's stay smaller."""
        is_long, space = overshoot(point, exact) > 1, point.space
        # A preconditioner is made for the quadratic program, and serves REQP badly.
        is_due = (self._is_misled or is_long) and not point.has_preconditioner
        if not (is_due and point.infeasibility > point.c_noise):
            return None
        if descent := self.least_squares(point, subproblem):
            other = descent.direction
            differ = space.norm(exact.multipliers) > _DIFFERENT * space.norm(other.multipliers)
            if differ and (is_long or space.norm(other.violation) < point.infeasibility):
                return descent
        return None


def _descent(name: str, point: Point, direction: Direction, merit: Merit) -> Descent:
    gain = merit.constraint_terms(point.c) - merit.constraint_terms(direction.violation)
    return Descent(name, direction, merit, gain - direction.model_change)
