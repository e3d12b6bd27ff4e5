"""Puts the active entries of a solution on their bounds.

The barrier leaves an entry μ/z from its bound, and one whose multiplier vanishes √(μ/h). The first
can just be moved. The second is far enough for the other entries to follow, by Newton's step.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..algebra import Mask, Vector
from ..evaluation import Point, Values
from ..globalization import Move, Stall
from .evaluator import BarrierValues
from .scaled import FIXED, Scaling
from .slacks import Slacks
from .start import curvature_at
from .subproblem import Subproblem

_WEAK, _STRONG = 1e-2, 1e4  # Σ/h of an entry that may be active; of one that surely is [tuned]
_FALLEN = 0.1  # the share of ‖c‖ that a step may leave, if another is to follow [tuned]
_MOST_STEPS = 2  # of Newton's method [cap]


class Finish:
    def __init__(self, point: Point, slacks: Slacks, s: Vector, duals: Vector) -> None:
        self._point, self._slacks, self._bounds = point, slacks, slacks.bounds
        self._v, self._units = np.concatenate([point.x, s]), slacks.units(point, s)
        self._curvature = curvature_at(point, point.complementarity)
        units = np.append(np.ones(point.n), self._units)[self._bounds.index]
        self._usual = self._curvature / units / units
        # W hardly changes on the way. But products by differences would spoil a new Jacobian.
        may_keep = not point.evaluator.hessian_model or point.given_hessian.matrix is not None
        self._hessian = point.hessian if may_keep else None
        self._stiffness = duals / self._bounds.distance(self._v) / self._usual

    def candidates(self, newton: Callable[[Subproblem], Move], most_c: float) -> Iterator[Point]:
        """The boldest first. Each invalidates the operators of the last.

        Where Newton's step is costly, entries move only if the constraints can bear it.
        """
        point, space = self._point, self._point.space
        is_strong, is_active = self._stiffness > _STRONG, self._stiffness > _WEAK
        has_weak = space.any((is_active & ~is_strong).any())
        for chosen in [is_active] * has_weak + [is_strong] * space.any(is_strong.any()):
            move = self._on_bounds(self._v, chosen)[: point.n] - point.x
            if point.is_cheap_to_solve:
                yield from self._stepped(chosen, newton, most_c)
            elif space.norm(point.c + point.jacobian.matvec(move)) > most_c:
                continue
            if space.max_norm(move):
                yield self._moved(chosen)

    def _stepped(
        self, is_active: Mask, newton: Callable[[Subproblem], Move], most_c: float
    ) -> Iterator[Point]:
        point = self._moved(is_active)
        with suppress(Stall):
            for _ in range(_MOST_STEPS):
                if not point.is_finite:
                    return
                if automatic := point.evaluator.automatic:
                    automatic.prepare(point)
                converging = max(_FALLEN * point.infeasibility, most_c)
                point = self._after(newton(self._subproblem(point, is_active)), is_active)
                yield point
                if point.infeasibility > converging:  # these bounds and rows cannot all hold
                    return

    def _on_bounds(self, v: Vector, is_active: Mask) -> Vector:
        """But for rounding, since a model may have no value on a bound."""
        bounds, v = self._bounds, v.copy()
        places = bounds.bound - bounds.sign * bounds.least_distance
        v[bounds.index[is_active]] = places[is_active]
        return v

    def _moved(self, is_active: Mask) -> Point:
        point = self._point
        x = self._on_bounds(self._v, is_active)[: point.n]
        return self._fitted(point.evaluator.values(x), point.multipliers, is_active, True)

    def _subproblem(self, point: Point, is_active: Mask) -> Subproblem:
        """Without a barrier, and with the active entries fixed."""
        bounds, s = self._bounds, self._v[point.n :]
        v = self._on_bounds(np.append(point.x, s), is_active)
        diagonal = bounds.summed(self._usual * np.where(is_active, FIXED, _WEAK * self._stiffness))
        scaling = Scaling(point, self._slacks, self._units, diagonal, self._curvature)
        none = np.zeros(is_active.size)
        return Subproblem(point, self._slacks, v, bounds.distance(v), none, none, _WEAK, scaling)

    def _after(self, move: Move, is_active: Mask) -> Point:
        assert isinstance(move.values, BarrierValues)
        n, rows, multipliers = self._point.n, self._slacks.rows, move.multipliers
        forces = self._forces(np.append(np.zeros(n), multipliers[rows]), is_active)
        multipliers[rows] = forces[n:]
        return self._fitted(move.values.original, multipliers, is_active, False)

    def _fitted(self, values: Values, multipliers: Vector, is_active: Mask, keeps: bool) -> Point:
        """With the z that suits the active entries. The others keep theirs, or have none."""
        old, bounds = self._point, self._bounds
        point = Point(old.evaluator, values, multipliers)
        point.is_degenerate = old.is_degenerate
        if self._hessian:
            point.hessian = self._hessian
        if not values.is_finite:
            return point
        wanted = np.append(-point.lagrangian_gradient, np.zeros(self._units.size))
        z = self._forces(wanted, is_active)
        if keeps and old.bound_multipliers is not None:
            is_other = bounds.summed(is_active.astype(float))[: old.n] == 0
            z[: old.n][is_other] = old.bound_multipliers[is_other]
        z[bounds.fixed] = wanted[bounds.fixed]
        point.add_bound_multipliers(z[: old.n])
        return point

    def _forces(self, wanted: Vector, is_active: Mask) -> Vector:
        """As much of that as the active bounds can exert."""
        return self._bounds.signed_sum(np.maximum(self._bounds.outward(wanted), 0) * is_active)
