"""The state equation of a problem that has one: its Newton's method, and its adjoint."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..algebra import ROUNDING, Vector
from ..evaluation import Evaluator, Point, StateSolves, Values, over, times

_ACCURATE, _ROUGH = 1e-6, 0.3  # of the solves that move y or λ, and of those that measure [tuned]
_RESTORED = 1e-4  # the share of its first error that the state may keep [tuned]
_SETTLED = 1e-10  # or this share of its size [rounding]
_MOST_STEPS, _MOST_CUTS = 30, 12  # of Newton's method, and halvings of each [cap]
_PROBE = 1e-2  # the relative change of x that shows what c_y depends on [tuned]
_CLEAR = 100  # the multiple of its rounding error from which a difference counts [rounding]


class StateEquation:
    """The leading rows of c, as equations for the leading entries y of x = [y; u].

    `restored` evaluates the Jacobian elsewhere, after which a point's operators are void.
    """

    def __init__(self, evaluator: Evaluator, solves: StateSolves) -> None:
        self._evaluator, self._space, self._solves = evaluator, evaluator.space, solves
        self.size, self.project = solves.states, solves.project
        self.is_like_gauss_newton = solves.is_like_gauss_newton

    @cached_property
    def open_rows(self) -> Vector:
        """Ones for the rows that a solved state may leave violated, and zeros for the others."""
        rows, bounds, m = np.ones(self._evaluator.m or 0), self._evaluator.bounds, self.size
        rows[:m] = np.isfinite([bounds.lower[:m], bounds.upper[:m]]).any(axis=0) if bounds else 0
        return rows

    @property
    def has_bounds(self) -> bool:
        """Whether any state has one."""
        return self._space.any(self.open_rows[: self.size].any())

    def has_coefficient(self, point: Point) -> bool:
        """Whether c_y depends on u, by a mixed difference of c."""
        if self._solves.is_known_source():
            return False
        m, x, moved = self.size, point.x, self._moved(point.x)
        return self._bends(point, np.append(moved[:m], x[m:]), np.append(x[:m], moved[m:]), moved)

    def is_nonlinear(self, point: Point) -> bool:
        """Whether c_y depends on y, by a second difference of c."""
        moved = np.append(self._moved(point.x)[: self.size], point.x[self.size :])
        halfway = (point.x + moved) / 2
        return self._bends(point, halfway, halfway, moved)

    def _moved(self, x: Vector) -> Vector:
        space, m, bounds = self._space, self.size, self._evaluator.bounds
        sizes = [np.full(part.size, space.max_norm(part) or 1.0) for part in np.split(x, [m])]
        moved: Vector = x + _PROBE * np.concatenate(sizes) * space.probe(x.size)
        return np.clip(moved, (x + bounds.lower) / 2, (x + bounds.upper) / 2) if bounds else moved

    def _bends(self, point: Point, *corners: Vector) -> bool:
        """Whether the changes of c by two moves fail to add up to that by both, which is last."""
        space, m = self._space, self.size
        changes = [self._evaluator.values(corner).c[:m] - point.c[:m] for corner in corners]
        noise = point.c_noise + ROUNDING * (point.infeasibility + sum(map(space.norm, changes)))
        return space.norm(changes[2] - changes[1] - changes[0]) > _CLEAR * noise

    def error(self, at: Values, values: Values) -> float:
        """About how far the violation of `values` moves the state, with c_y from `at`."""
        return self._space.norm(self._solve(at.x, values.c[: self.size], _ROUGH))

    def restored(self, values: Values, hold: Callable[[Vector], bool]) -> Values | None:
        """With the state solved, or None if that fails.

        A step of Newton's method is halved until the next would be shorter, which does not depend
        on the units of the rows (Deuflhard, 2004). `hold` moves x back from its bounds, and says
        whether it had to. The equation then cannot be met.
        """
        space, m, goal = self._space, self.size, 0.0
        for _ in range(_MOST_STEPS):
            if not values.is_finite:
                return None
            step = self._solve(values.x, values.c[:m], _ACCURATE)
            if not math.isfinite(size := space.norm(step)):
                return None
            goal = goal or max(_RESTORED * size, _SETTLED * space.norm(values.x[:m]))
            for cuts in range(_MOST_CUTS):
                x, length = values.x.copy(), 0.5**cuts
                space.axpy(-length, step, x[:m])
                is_held, trial = hold(x), self._evaluator.values(x)
                if not trial.is_finite:
                    continue
                if is_held or size <= goal or (left := self.error(values, trial)) <= goal:
                    return trial
                if left <= (1 - length / 2) * size:
                    break
            else:
                return None
            values = trial
        return None

    def fit_adjoint(self, point: Point, z: Vector | None) -> None:
        """Make ∇L + z vanish in y, by a change of λ in the state equation's rows."""
        m, gradient, change = self.size, point.lagrangian_gradient, np.zeros(point.m)
        if not math.isfinite(point.optimality):
            return
        excess = gradient[:m] if z is None else gradient[:m] + z[:m]
        change[:m] = -self._solve(point.x, excess, _ACCURATE, transposed=True)
        if math.isfinite(self._space.norm(change)):
            point.multipliers = point.multipliers + change
            point.jacobian.apply_transposed(change, gradient, add=True)
            point.forget("optimality", "multiplier_gain")

    def _solve(self, x: Vector, b: Vector, accuracy: float, transposed: bool = False) -> Vector:
        units, m = self._evaluator.units, self.size
        on_y, on_rows = (None if unit is None else unit[:m] for unit in (units.x, units.rows))
        given = (over(b, on_y) if transposed else times(b, on_rows)).copy()
        found = self._solves.solve(times(x, units.x), given, accuracy, transposed)
        return times(found, on_rows) if transposed else over(found, on_y)
