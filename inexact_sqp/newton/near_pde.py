"""Full steps for as long as they do well, and then steps that keep the state solved."""

from contextlib import suppress

from ..barrier import original_of
from ..evaluation import Point, State, entries
from ..globalization import Move, Stall
from ..running import Iteration, Targets
from .feasible import FeasibleIteration
from .safeguards import SHORT
from .state import StateEquation

_FAR = 1.0  # the state's error after a step, over its change in that step [Deuflhard 2004]
_EXCUSES = 4  # for steps that were short or left the PDE, while W was like Gauss-Newton's [tuned]
_FALLEN = 0.1  # the share of ‖c‖ that a step may leave without being measured [tuned]
_SOARED = 10  # the same with a source, as a multiple of the largest ‖c‖ so far [tuned]


class _Trouble(Exception):
    """Abandons a full step."""


class Watch:
    """A full step is in trouble if it is shifted or cut short, gets stuck, or leaves the PDE.

    Where the control is a coefficient, the first such step is abandoned. So it is with a source
    of a nonlinear PDE, except for a stuck solve, which would do worse without its preconditioner.
    No step leaves a linear PDE.
    """

    def __init__(self, equation: StateEquation | None) -> None:
        self._equation = equation
        self.may_abandon = self.is_nonlinear = None if equation else False  # None until a doubt
        self._excuses, self.largest_violation = _EXCUSES, 0.0

    def note_trouble(self, point: Point) -> None:
        if self._applies(original_of(point)):
            raise _Trouble

    def check(self, point: Point, move: Move) -> None:
        old, is_short = original_of(point), move.details.get("step_length", 1) < SHORT
        self.largest_violation = max(self.largest_violation, old.infeasibility)
        has_left = not is_short and self._has_left(old, move)
        if is_short or has_left:
            if self._excuses and self._equation and self._equation.is_like_gauss_newton():
                self._excuses -= 1  # its multipliers have done W no harm
                return
            self.note_trouble(point)
        if (is_short or has_left or move.details.get("shift")) and self._is_nonlinear(old):
            raise _Trouble

    def _applies(self, point: Point) -> bool:
        if self._equation and self.may_abandon is None:
            self.may_abandon = self._equation.has_coefficient(point)
        return bool(self.may_abandon)

    def _is_nonlinear(self, point: Point) -> bool:
        """And the state is free: a solved one cannot be kept within bounds."""
        if self._equation and self.is_nonlinear is None:
            self.is_nonlinear = not self._equation.has_bounds and self._equation.is_nonlinear(point)
        return bool(self.is_nonlinear)

    def _has_left(self, old: Point, move: Move) -> bool:
        """‖c‖ cannot tell, for it shrinks with the coefficient. At a zero state, so does c_u."""
        equation, new, space = self._equation, original_of(move.values), old.space
        if not equation or new.infeasibility <= max(_FALLEN * old.infeasibility, old.c_noise):
            return False
        if not space.max_norm(old.x[: equation.size]):
            return False
        has_soared = new.infeasibility > _SOARED * self.largest_violation
        if not (self._applies(old) or (has_soared and self._is_nonlinear(old))):
            return False
        change = new.x[: equation.size] - old.x[: equation.size]
        return not equation.error(old, new) <= _FAR * space.norm(change)


class NearPDE(Iteration):
    added = entries("_watch.is_nonlinear", "_watch.largest_violation", "_may_begin")
    saved = entries("_is_feasible", "_watch.may_abandon", "_feasible") | added

    def __init__(
        self, full: Iteration, feasible: FeasibleIteration, watch: Watch, may_begin: bool
    ) -> None:
        """`may_begin` is whether full steps get a turn at all."""
        self._full, self._feasible, self._watch = full, feasible, watch
        self._equation, self._is_feasible = feasible.equation, False
        self._may_begin = may_begin

    @property
    def method(self) -> str:
        return self._full.method + ", then with the state kept solved" * self._is_feasible

    @property
    def is_regularized(self) -> bool:
        return not self._is_feasible and self._full.is_regularized

    def save(self) -> State:
        return self._full.save() | {"near_pde": super().save()}

    def restore(self, state: State) -> None:
        self._full.restore(state)
        if "near_pde" in state:
            super().restore(state["near_pde"])

    def __call__(self, point: Point, targets: Targets) -> Move:
        self._equation.project(self._is_feasible)
        if self._is_feasible:
            return self._feasible(point, targets)
        if self._may_begin:
            with suppress(_Trouble):
                return self._full_step(point, targets)
        self._equation.project(True)
        move = self._feasible.restoration(point)
        self._is_feasible, self._may_begin = move is not None, True
        self._watch.may_abandon = self._watch.is_nonlinear = False
        return move or self(point, targets)

    def _full_step(self, point: Point, targets: Targets) -> Move:
        try:
            move = self._full(point, targets)
        except Stall:
            if not targets.are_met:
                self._watch.note_trouble(point)
            raise
        self._watch.check(point, move)
        return move
