"""The choice of μ. It is made for the duality gap, μ times the number of walls, in units of f."""

import math
from dataclasses import dataclass

import numpy as np

from ...evaluation import Point
from ...norms import gain
from ...stopping import Targets

_FIRST_SHARE = 0.1
_CENTERING, _LEAST_CENTERING, _CAUTIOUS_CENTERING = 0.1, 0.01, 0.2
_FEW_HELD = 1e-3
_ERROR_SHARE = 1e-2
_LOOSEST, _TIGHTEST = 0.1, 1e-3


@dataclass
class Schedule:
    """The gap to aim at falls as fast as the steps earn and the errors allow, and never rises."""

    aim: float = math.inf
    centering: float = 1.0  # the share of the present gap to aim at
    floor: float = 0.0  # what the last step calls for
    optimality: float = math.inf  # at the last iterate
    forcing: float = _LOOSEST

    def choose(
        self, gap: float, optimality: float, curvature: float, price: float, goal: float
    ) -> float:
        """`price` is what feasibility would cost in f, and `goal` the last gap to aim at."""
        floor = self.floor + optimality / curvature * optimality
        if self.centering <= _CENTERING and optimality <= 1.2 * self.optimality:
            floor = min(floor, self.aim / 2)  # a sound step earns this much, whatever the errors
        self.aim = min(self.aim, max(self.centering * gap, floor + _ERROR_SHARE * price, goal))
        self.optimality = optimality
        return self.aim

    def note(
        self, length: float, is_shifted: bool, held_share: float, change: float, negative_gap: float
    ) -> None:
        """Learn from a step that changed f by `change`."""
        if length < 1 or is_shifted:
            self.centering = max(_CAUTIOUS_CENTERING, (1 - length) ** 2)
        elif held_share < _FEW_HELD:
            self.centering = max(min(_CENTERING, self.centering / 2), _LEAST_CENTERING)
        else:
            self.centering = _CENTERING
        self.floor = max(_ERROR_SHARE * abs(change), negative_gap)
        # The error of a loose solve can be what runs into the walls.
        factor = 0.1 if length < 0.3 else 3.0
        self.forcing = min(max(factor * self.forcing, _TIGHTEST), _LOOSEST)

    def keep_pace(self, ratio: float) -> None:
        """Let the gap fall no faster than ‖c‖ did, in a step that held entries back.

        Where c then hardly falls, they cannot all stay at their walls, and must not be pressed on.
        """
        if ratio > 0.3:
            self.centering = max(self.centering, min(ratio, 1.0))


def first_gap(point: Point, is_warm: bool) -> float:
    """A share of what f changes by when x changes by its own size, or less after a warm start."""
    length = max(point.x_norm, math.sqrt(point.total_n))
    if not is_warm:
        return _FIRST_SHARE * (point.gradient_norm or point.hessian_norm * length or 1.0) * length
    scale = max(point.gradient_norm, point.optimality) * length or point.complementarity or 1.0
    error = point.optimality * length
    if point.infeasibility:
        price = point.gradient_norm / (point.jacobian_norm or math.inf)
        error += max(point.space.norm(point.multipliers), price) * point.infeasibility
    # An error in x costs its square in f, and a gap somewhat above that lets entries leave walls.
    least = point.complementarity if point.complementarity < math.inf else scale
    return max(_FIRST_SHARE * scale * min(error / scale, 1.0) ** 1.5, least, 1e-16 * scale)


def resolving_gap(point: Point, targets: Targets, tol: float, walls: int, barrier: float) -> float:
    """The gap below which the barrier displaces no entry by more than √tol of x's size.

    Against the curvature h it displaces one by up to √(μ/h)/2, and a large multiplier elsewhere
    hides that from f. ‖W‖ may be an active entry's, so h is also taken along the free ones' z.
    """
    space, z = point.space, point.bound_multipliers
    size = space.max_norm(point.x)
    energy = point.hessian_norm * min(size, 1.0) ** 2
    if not (energy and walls):
        return math.inf
    if z is not None:
        force = np.where(np.abs(z) < math.sqrt(barrier * point.hessian_norm), z, 0.0)
        energy = min(energy, gain(point.hessian.matvec, force, space) * size * size or energy)
    return max(4 * tol * walls * energy, 1e-10 * targets.complementarity)


def final_gap(point: Point, targets: Targets, tol: float, gap: float) -> float:
    """A gap that passes the stopping test, or a smaller one if x has not settled at that."""
    allowed = targets.complementarity
    goal = 0.3 * min(allowed, max(10 * tol * abs(point.f), 1e-12 * allowed))
    return gap / 10 if targets.are_met and 0 < gap < 2 * goal else goal
