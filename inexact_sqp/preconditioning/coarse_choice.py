"""Whether the block-triangular method gets a coarse system, and on which level.

Each option has a predicted time for one step: its set-up, and the iterations of a usual Krylov
solve. The method alone is judged by its measured pace. A level is judged by the strength of the
data that it leaves out, and by its own pace once it has run.
"""

import math

import numpy as np
from scipy import sparse

from ..algebra import Vector
from ..evaluation import Logbook
from . import barrier_only
from .blocks import Blocks, BlockSolve
from .coarse import CoarseSystem, Fine
from .coarse_levels import CoarseLevels, Level
from .matrices import entries_of, has_entries
from .nested import Nested
from .timing import DIGITS, is_review_due, pace_since, reason_for, usual_iterations

_FEW = 15  # iterations of a usual solve, below which no level can repay its set-up
_AS_PREDICTED = 2  # the most surprise of a level that does well
_SETTLED = 0.3  # the most that c_y's diagonal changes by in a step near the solution
_SAVING = 4  # the least that a level divides the iterations by, if it does as predicted
_HARMFUL = 20  # the strength from which a level may do worse than none, and is not tried
_GAIN = 0.8  # the share of the present option's time that another must stay below
_ACCURATE = 2.5  # an iteration with accurate state solves costs this many others
_DEARER, _PRODUCTS = 0.5, 3.0  # in iterations: the transfers of one, and the Galerkin products
_ROUGH, _NESTED_CALLS = 1.2, 1e-3  # nested: the factor on the iterations; seconds of an inner one
_RENEWED = 0.5  # the share of the steps that need new factors


class CoarseChoice:
    """For one solve."""

    def __init__(self, logbook: Logbook) -> None:
        self._logbook = logbook
        self._levels: CoarseLevels | None = None  # until they are needed
        self._level: Level | None = None
        self._system: CoarseSystem | None = None
        self._observed: Vector | None = None
        self._is_accurate = False  # whether the state solves are iterated, as in a projection
        self._diagonal: Vector | None = None  # of c_y at the last projection
        self._is_settled = False
        self._plain = 0.0  # the iterations of a usual solve without a coarse system
        self._since = 0, 0  # the Krylov solve, and its iteration, from which the option has run
        self._pace = 0.0  # the latest, in digits an iteration
        self.reason = ""  # if the option has just changed

    @property
    def name(self) -> str:
        """To follow the name of the method."""
        if not self._system:
            return ""
        sizes = f"{self._system.states:,} states and {self._system.controls:,} controls"
        kind = "nested coarse" if self._system.nested else "coarse"
        return f" with a {kind} primal-dual system of {sizes}"

    def system(self, blocks: Blocks, is_accurate: bool = False) -> tuple[CoarseSystem, Fine] | None:
        """For a new matrix, or after a change of mind."""
        self._measure()
        self._since, self.reason = (self._logbook.solves, self._logbook.iterations), ""
        if is_accurate != self._is_accurate:  # another W, and residuals in another norm
            self._is_accurate = is_accurate
            self._plain, self._level, self._system = 0.0, None, None
            for other in self._levels.all if self._levels else ():
                other.surprise = None
        fine = self._fine(blocks) if not is_accurate or self._has_settled(blocks) else None
        while fine and (level := self._best(fine)):
            self._change_to(level)
            assert self._system and self._levels
            is_fitted = self._system.fit(fine, self._seconds(fine, None, self._plain) / _RENEWED)
            level.cost = self._system.cost or level.cost
            if is_fitted:
                return self._system, fine
            self._levels.all.remove(level)
        self._change_to(None)
        return None

    def build(self, blocks: Blocks) -> BlockSolve:
        """The block-triangular method, with a coarse system if that pays."""
        found = self.system(blocks)
        return found[0].block_solve(blocks, found[1]) if found else barrier_only.build(blocks)

    def is_as_predicted(self) -> bool:
        """Whether a coarse system is in use and does well, so that W is near Gauss-Newton's."""
        self._measure()
        return bool(self._level and (self._level.surprise or 1) <= _AS_PREDICTED)

    def has_changed_mind(self, blocks: Blocks) -> bool:
        """In the middle of a Krylov solve."""
        is_early = self._level and self._logbook.iterations < _FEW
        if not is_review_due(self._logbook) or is_early or not self._measure():
            return False
        fine = self._fine(blocks)
        return bool(fine and self._best(fine) is not self._level)

    def _has_settled(self, blocks: Blocks) -> bool:
        """Until then, a projection goes without.

        Its few iterations leave out the controls that the data hardly determine, and a step
        from far away is the better for that.
        """
        if blocks.matrix.matrix is None:
            return False
        old, new = self._diagonal, blocks.matrix.diagonal()
        if old is None or not np.array_equal(old, new):  # else this is the same iterate
            self._is_settled = old is not None and np.allclose(new, old, rtol=_SETTLED, atol=0)
        self._diagonal = new.copy()
        return self._is_settled

    def _measure(self) -> bool:
        """Take the pace of the option in use, if it has run for long enough."""
        logbook, (solve, first) = self._logbook, self._since
        first = first if solve == logbook.solves else 0
        if (pace := pace_since(logbook, first, not self._level)) is None:
            return False
        self._pace = pace
        # A projection's residual is in the norm of the step once it has a coarse system, which
        # saves about half of the digits.
        digits = DIGITS / (2 if self._level and self._is_accurate else 1)
        usual = max(usual_iterations(logbook, pace, digits), logbook.iterations - first - 1)
        if self._level:
            self._level.surprise = max(usual / self._level.predicted, 1.0)
        else:
            self._plain = usual
        return True

    def _fine(self, blocks: Blocks) -> Fine | None:
        """None where no coarse system is needed, or none can be made."""
        if self._plain < _FEW or (self._levels and not self._levels.all):
            return None
        if blocks.is_secant or blocks.on_y is not None:
            return None
        if blocks.hessian:  # or else the last one serves, as a misfit's hardly changes
            observation = blocks.observation
            is_fair = observation.total > 0 and observation.is_local
            self._observed = observation.lumped if is_fair else None
        if self._observed is None or (cost := blocks.cost_matrix()) is None:
            return None
        if not sparse.issparse(blocks.matrix.matrix):
            return None
        c_y, c_u = sparse.csr_array(blocks.matrix.matrix), blocks.c_u.matrix
        if not (sparse.issparse(c_u) or has_entries(blocks.c_u)):
            return None
        self._levels = self._levels or CoarseLevels(c_y, cost)
        if self._levels.all and not sparse.issparse(c_u):  # as from autodiff
            c_u = entries_of(blocks.c_u)
        if c_u is None or not self._levels.all:
            return None
        return Fine(c_y, sparse.csr_array(c_u), self._observed, cost, blocks.shift, blocks.on_u)

    def _best(self, fine: Fine) -> Level | None:
        assert self._levels
        plain = self._plain
        if self._level and self._level.predicted < math.inf:  # that pace is an early and short one
            plain = max(plain, _SAVING * self._level.predicted)
        times: dict[Level | None, float] = {None: self._seconds(fine, None, plain)}
        levels = []
        for level in self._levels.all:
            is_allowed = self._logbook.budget.allows(level.cost.bytes, level.cost.seconds)
            is_allowed &= not (level.inner and self._is_accurate)  # a metric must be linear
            if is_allowed and _set_up_seconds(fine, level) < times[None]:
                levels.append(level)
                if not level.inner and level.seconds < _PRODUCTS * fine.iteration_seconds:
                    break  # a coarser one would save next to nothing
        if levels:
            self._levels.measure_strengths(levels, fine)
        least = 0.0  # no level does better than a finer one has
        untried = min((level.surprise for level in self._levels.all if level.surprise), default=1)
        for level in levels:
            if level.strength > _HARMFUL and level is not self._level:
                break
            if level.inner and level.inner.strength > _HARMFUL and level is not self._level:
                continue
            least = max(least, (level.surprise or untried) * level.predicted)
            times[level] = self._seconds(fine, level, least)
        return min(times, key=lambda level: times[level] * (_GAIN if level is self._level else 1))

    def _seconds(self, fine: Fine, level: Level | None, iterations: float) -> float:
        iteration = fine.iteration_seconds
        each = iteration * (_ACCURATE if self._is_accurate else 1)
        if level is None:
            return iterations * each
        solves = (1 + self._is_accurate) * _solve_seconds(level, iteration)
        iterations *= _ROUGH if level.inner else 1
        return _set_up_seconds(fine, level) + iterations * (each + _DEARER * iteration + solves)

    def _change_to(self, level: Level | None) -> None:
        if level is not self._level:
            self._level, self._system = level, None  # frees it first
            self.reason = reason_for(self._pace)
            if level and self._levels:
                budget = self._logbook.budget
                nested = Nested(budget, CoarseChoice) if level.inner else None
                self._system = self._levels.system(level, budget, nested)


def _set_up_seconds(fine: Fine, level: Level) -> float:
    return _RENEWED * (_PRODUCTS * fine.iteration_seconds + level.seconds)


def _solve_seconds(level: Level, fine_iteration: float) -> float:
    if level.inner is None:
        return level.cost.solve_seconds
    own = (1 + _DEARER) * level.share * fine_iteration
    each = own + _solve_seconds(level.inner, fine_iteration)
    return level.inner.predicted * (_NESTED_CALLS + each)
