"""The choice of μ. It is made for the duality gap, μ times the number of bounds, in units of f."""

import math

import numpy as np

from ..algebra import Vector, gain
from ..evaluation import Point, Resumable, entries
from ..running import GAP, Targets

_FIRST_SHARE = 0.1  # the first gap, as a share of what f may change by [tuned]
_WARM_POWER = 1.5  # a warm start's gap grows with its error to this power [tuned]
_LEAST_WARM = 1e-16  # and is at least this share of f's scale [rounding]
_CENTERING, _LEAST_CENTERING = 0.1, 0.01  # σ after a unit step, and after several [tuned]
_CAUTIOUS_CENTERING = 0.2  # the least σ after a short or a shifted step [tuned]
_HASTY_CENTERING, _HASTY_FORCING = 1e-3, 1e-2  # σ and η for a few rows beside a PDE [tuned]
_NO_CENTERING = 1e-6  # σ where f is constant and no bound is in the way [rounding]
_MOST_RISE = 3  # the factor by which the gap may grow in an iteration [tuned]
_REMEMBERED, _FALLEN = 4, 0.99  # errors, and the share of the largest to fall below [tuned]
_FEW_BLOCKED = 1e-3  # the share of the bounds that may block a step if σ is to fall [tuned]
_ERROR_SHARE = 1e-2  # the least gap, as a share of f's last change and of |λ|ᵀ|c| [tuned]
_PATIENCE = 100  # the least gap, over what the last step promised, on a solved state [tuned]
_RELEASE = 10  # the gap to rise to, over what successive indefinite steps promised [tuned]
_SLIGHT_RISE = 1.2  # the growth of ‖∇L‖ that a good step may show [tuned]
_SHORT = 0.3  # the length below which a step is short [tuned]
_SLOW = 0.3  # the share of ‖c‖ above which a step has left c nearly as it was [tuned]
_LOOSEST, _TIGHTEST = 0.1, 1e-3  # forcing terms [tuned]
_TIGHTER, _LOOSER = 0.1, 3.0  # their factors after a short step, and after any other [tuned]
_FINAL_SHARE = 0.3  # the last gap, as a share of the stopping test's target [tuned]
_FURTHER = 10  # what the gap is divided by while x has not settled at that [tuned]
_LEAST_RESOLVING = 1e-10  # the share of that target at which this division stops [rounding]
_LEAST_FINAL = 1e-12  # the least last gap, as a share of that target [rounding]


class Schedule(Resumable):
    """The gap to aim at falls as fast as the steps and their errors allow.

    It rises again, up to its first value, where a step makes products dual·distance negative by
    more than the whole gap: the active set is then still wrong, and cannot change at that μ.

    Where solves are exact, a probe takes the place of σ. The gap may then rise for as long as the
    error keeps falling, as in the free mode of Nocedal, Wächter and Waltz (2009).
    """

    added = entries("most", "negative_gap", "errors")
    saved = entries("aim", "centering", "floor", "optimality", "forcing") | added
    aim, most, negative_gap = math.inf, 0.0, 0.0
    centering = 1.0  # σ: the share of the present gap to aim at
    floor = 0.0  # the least gap that the last step's errors allow
    optimality = math.inf  # at the last iterate
    forcing = _LOOSEST
    errors: Vector = np.empty(0)  # in units of f, at the last iterates that lowered them
    _gap = _least = _largest = 0.0  # the present gap, and the range for a probed one

    def choose(
        self, gap: float, optimality: float, curvature: float, price: float, goal: float
    ) -> float:
        """`price` is what feasibility would cost in f, and `goal` the last gap to aim at."""
        if self.centering == _HASTY_CENTERING:
            curvature, price = math.inf, 0.0  # the errors do not hold it back
        energy = optimality / curvature * optimality
        floor = self.floor + energy
        if self.centering <= _CENTERING and optimality <= _SLIGHT_RISE * self.optimality:
            floor = min(floor, self.aim / 2)  # a good step halves the gap, whatever the errors
        floor += _ERROR_SHARE * price
        self.most = self.most or self.aim
        has_fallen = self._has_fallen(gap + price + energy)
        wanted = self.negative_gap if has_fallen else max(self.negative_gap, _ERROR_SHARE * energy)
        raised = min(wanted, _MOST_RISE * self.aim, self.most)
        self._gap, self._least = gap, min(self.aim, max(floor, goal))
        self._largest = self.most if has_fallen else self.aim
        self.aim = max(min(self.aim, self.centering * gap), self._least, raised)
        self.optimality = optimality
        return self.aim

    def probed(self, centering: float) -> float:
        """The gap for this σ, after `choose`."""
        self.aim = max(min(centering * self._gap, self._largest), self._least)
        return self.aim

    def _has_fallen(self, error: float) -> bool:
        if self.errors.size == _REMEMBERED and not error <= _FALLEN * self.errors.max():
            return False
        self.errors = np.append(self.errors[1 - _REMEMBERED :], error)
        return True

    def note(
        self,
        length: float,
        is_shifted: bool,
        blocked_share: float,
        change: float,
        negative_gap: float,
    ) -> None:
        """Learn from a step that changed f by `change`."""
        if length < 1 or is_shifted:
            self.centering = max(_CAUTIOUS_CENTERING, (1 - length) ** 2)
        elif blocked_share < _FEW_BLOCKED:
            self.centering = max(min(_CENTERING, self.centering / 2), _LEAST_CENTERING)
        else:
            self.centering = _CENTERING
        self.floor, self.negative_gap = max(_ERROR_SHARE * abs(change), negative_gap), negative_gap
        # A short step may be due to the error of a loose solve, which ran into the bounds.
        factor = _TIGHTER if length < _SHORT else _LOOSER
        self.forcing = min(max(factor * self.forcing, _TIGHTEST), _LOOSEST)

    def hasten(self, negative_gap: float) -> None:
        """After a good step, where the only bounds are those of a few rows beside a PDE.

        Their active set is soon known, and the preconditioner takes them in whatever μ is.
        """
        self.centering, self.floor, self.forcing = _HASTY_CENTERING, negative_gap, _HASTY_FORCING

    def drop(self) -> None:
        """Without an objective, each step goes σ of the way to the centre, and spoils c by σ²."""
        self.centering = _NO_CENTERING

    def follow(self, gain: float, lasting_gain: float) -> None:
        """Hold the gap while a step still promises to gain a share of it.

        Where f is far from convex, entries must change sides after they have neared a bound. With
        a small μ that takes them many steps, and the design freezes in a poor minimum. So the gap
        rises again if it fell near a saddle point, where the steps promised little for a while.
        """
        self.aim = max(self.aim, _RELEASE * lasting_gain)
        self.floor = max(self.floor, _PATIENCE * gain)
        if self.floor > self.centering * self.aim:
            self.centering = max(self.centering, _CAUTIOUS_CENTERING)

    def keep_pace(self, ratio: float) -> None:
        """Let the gap fall no faster than ‖c‖ did, in a step where bounds blocked entries.

        If c hardly falls then, some of them must leave their bounds; that needs a large μ.
        """
        if ratio > _SLOW:
            self.centering = max(self.centering, min(ratio, 1.0))


def first_gap(point: Point, is_warm: bool) -> float:
    """A share of what f changes by when x changes by its own size, or less after a warm start."""
    length = max(point.x_norm, math.sqrt(point.total_n))
    if not is_warm:
        change = (point.gradient_norm or point.hessian_norm * length or 1.0) * length
        if not point.total_m and change > abs(point.f):
            # No row calls for a rise of f, and a gap above its fall may drive x onto a plateau.
            curvature = gain(point.hessian.matvec, point.lagrangian_gradient, point.space)
            fall = point.optimality / curvature * point.optimality if curvature else math.inf
            change = min(change, max(fall, abs(point.f))) or change
        return _FIRST_SHARE * change
    scale = max(point.gradient_norm, point.optimality) * length or point.complementarity or 1.0
    error = point.optimality * length
    if point.infeasibility:
        price = point.gradient_norm / (point.jacobian_norm or math.inf)
        error += max(point.space.norm(point.multipliers), price) * point.infeasibility
    # An error in x costs its square in f, and a gap somewhat above that lets entries leave bounds.
    least = point.complementarity if point.complementarity < math.inf else scale
    share = min(error / scale, 1.0) ** _WARM_POWER
    return max(_FIRST_SHARE * scale * share, least, _LEAST_WARM * scale)


def resolving_gap(point: Point, targets: Targets, tol: float, count: int, barrier: float) -> float:
    """The gap below which the barrier displaces no entry by more than √tol of x's size.

    Against the curvature h it displaces one by up to √(μ/h)/2, and a large multiplier elsewhere
    hides that from f. ‖W‖ may be an active entry's, so h is also taken on the free entries.
    """
    space, z = point.space, point.bound_multipliers
    size = space.max_norm(point.x)
    energy = point.hessian_norm * min(size, 1.0) ** 2
    if not (energy and count):
        return math.inf
    if z is not None:
        force = np.where(np.abs(z) < math.sqrt(barrier * point.hessian_norm), z, 0.0)
        energy = min(energy, gain(point.hessian.matvec, force, space) * size * size or energy)
    return max(4 * tol * count * energy, _LEAST_RESOLVING * targets.complementarity)


def final_gap(point: Point, targets: Targets, tol: float, gap: float) -> float:
    """A gap that passes the stopping test, or a smaller one if x has not settled at that."""
    allowed = targets.complementarity
    goal = _FINAL_SHARE * min(allowed, max(GAP * tol * abs(point.f), _LEAST_FINAL * allowed))
    return gap / _FURTHER if targets.are_met and 0 < gap < 2 * goal else goal
