"""Whether the functions are fine enough for their differences to vouch for a solution.

One that is rounded, or computed in single precision, is a staircase. Its differences are zero on a
stair and arbitrary across an edge, and either can pass for a stationary point.
"""

import math
from collections.abc import Callable

import numpy as np

from ...algebra import ROUNDING, Vector
from ...result import Result
from .differences import WIDENINGS, Differences, value_or_nan
from .functions import Function
from .program import Program

_WIDENINGS = *WIDENINGS, 1e6  # the last is several times x
_HALVINGS, _LAST = 30, 10  # of a step; a jump outlasts so many of the last
_NOISE, _HARMFUL = 10 * ROUNDING, 100  # a relative jump that is rounding; a harmful one, over tol


def coarseness(program: Program, result: Result, differences: Differences, tol: float) -> str:
    """A message on the first differenced function that jumps too much near x, if there is one."""
    x, first = result.x, result.history[0].fun
    rounding = _NOISE * max(abs(first), abs(result.fun))
    shares = np.random.default_rng(0).uniform(0.5, 1, x.size)  # so that changes do not cancel
    terms = zip(program.constraints, program.split(result.multipliers), strict=True)
    for function, weights in [(program.objective, np.ones(1)), *terms]:
        if function.jac or not weights.any():
            continue
        term = _Term(function, weights, x, differences)
        groups = [shares]
        if function is program.objective:  # smooth variables would hide the stairs of the others
            is_flat = term.is_flat(program.objective.gradient(x) == 0)
            groups += [shares * is_flat] if is_flat.any() and not is_flat.all() else []
        for group in groups:
            if (jump := term.harmful_jump(group, _HARMFUL * tol, abs(result.fun))) > rounding:
                return (
                    f"{function.name}fun moves in jumps here, of about {jump:.0e} in units of the "
                    "objective, so its differences cannot confirm a solution. Give jac, compute it "
                    "to full precision, or choose a longer step `eps` and a looser tol."
                )
    return ""


class _Term:
    """One function's term of the Lagrangian, near x."""

    def __init__(
        self, function: Function, weights: Vector, x: Vector, differences: Differences
    ) -> None:
        self._function, self._weights, self._x = function, weights, x
        self._differences, self._base = differences, function.value(x)

    def change(self, step: Vector) -> float:
        value = value_or_nan(self._function.evaluate, self._x + step, self._base)
        with np.errstate(invalid="ignore", over="ignore"):
            return float(self._weights @ (value - self._base))

    def is_flat(self, is_suspect: Vector) -> Vector:
        """Which of these variables change nothing by their step."""
        steps = np.diag(self._step(1)[0])
        return np.array([s and not self.change(h) for s, h in zip(is_suspect, steps, strict=True)])

    def harmful_jump(self, shares: Vector, tol: float, size_of_f: float) -> float:
        """The nearest jump, if it would spoil a difference by more than tol, and else 0.

        tol is relative to what a change of x by its own size does, and to f.
        """
        for widening in _WIDENINGS:
            step = shares * self._step(widening)[0]
            if change := self.change(step):
                break
        if not (change and math.isfinite(change)):
            return 0.0
        share = self._step(1)[1]
        harmless = tol * max(share * size_of_f, abs(change) / widening)
        jump = _jump(lambda t: self.change(t * step), change, harmless)
        if jump and widening == 1:
            bend = abs(self.change(2 * step) - 2 * change) - 4 * jump
            return 0.0 if jump <= tol * bend / share else jump
        return jump

    def _step(self, widening: float) -> tuple[Vector, float]:
        return self._differences.step(self._x, self._function.relative_step, widening)


def _jump(change: Callable[[float], float], whole: float, harmless: float) -> float:
    """Bisect [0, 1] towards the larger change. What is left of it is a jump, unless it shrinks."""
    low, high, changes = (0.0, 0.0), (1.0, whole), [abs(whole)]
    for _ in range(_HALVINGS):
        if not harmless < changes[-1] < math.inf:
            return 0.0
        t = (low[0] + high[0]) / 2
        middle = t, change(t)
        is_in_first = abs(middle[1] - low[1]) >= abs(high[1] - middle[1])
        low, high = (low, middle) if is_in_first else (middle, high)
        changes.append(abs(high[1] - low[1]))
    return changes[-1] if changes[-1] > changes[-1 - _LAST] / 2 else 0.0
