"""One straight piece of a search path: backtracking until the merit function is low enough."""

import math
from dataclasses import dataclass

from ..algebra import EPSILON, Vector
from ..evaluation import Values
from ..globalization import Merit, RankDeficient
from ..result import CannotEvaluate
from .frame import Frame, Frames
from .penalties import PenaltyRule
from .probes import MOST_TRIALS, Probes

SAFEGUARD = 0.1  # ε_I of Gilbert (1997), section 3.4, who gives no value [tuned]
_MOST_CORRECTIONS, _CONTRACTION = 6, 0.7  # chord steps, and how fast they must shrink [tuned]
_NEGLIGIBLE = 0.1  # corrections may stop below this share of the step [tuned]
_NEAR = 3  # the step over ‖A⁻c‖, from which corrections aim at c = 0 [tuned]


@dataclass(frozen=True)
class Line:
    """Accept x + s·direction where the merit function is at most level + s·rate."""

    direction: Vector
    slope: float  # of the merit function at s = 0
    level: float
    rate: float
    restores: bool = False  # whether the direction includes −A⁻c
    distance: float = 0.0  # about ‖A⁻c‖, and 0 where that is negligible


@dataclass(frozen=True)
class Piece:
    frame: Frame
    length: float
    corrected: bool
    is_restored: bool  # what is left of c is too little to need a step of its own


class Search:
    def __init__(self, probes: Probes, frames: Frames, corrects: bool) -> None:
        self._probes, self._frames, self._corrects = probes, frames, corrects
        self.met_singularity = False
        self.goal = math.inf  # the ‖c‖ that corrections must reach before they stop

    def along(
        self, frame: Frame, rule: PenaltyRule, line: Line, contraction: float | None = None
    ) -> Piece | None:
        """Backtrack from s = 1, by `contraction` or else by safeguarded quadratic interpolation."""
        merit, space = rule.merit, frame.space
        start, noise, length = merit(frame), self._probes.noise(frame, merit.penalty), 1.0
        corrects = self._corrects and contraction is None
        shortest = EPSILON * frame.x_norm / (space.norm(line.direction) or 1.0)
        for _ in range(MOST_TRIALS):
            trial = self._probes.values(frame, line.direction, length)
            better: Values | None = trial
            bound, is_restored = line.level + length * line.rate + noise, False
            if corrects and trial.is_finite and frame is self._frames.latest:
                better, is_restored = self._corrected(frame, merit, trial, line, length, bound)
            value = merit(better) if better else math.inf
            if better and value <= bound:
                if reached := self._frame_at(better, frame):
                    return Piece(reached, length, better is not trial, is_restored)
                value = math.inf
            length *= contraction or _interpolated(length * line.slope, value - start)
            if length < shortest:
                break
        return None

    def _frame_at(self, values: Values, last: Frame) -> Frame | None:
        try:
            return self._frames.at(values, last)
        except RankDeficient:  # Ω is where A has full rank
            self.met_singularity = True
        except CannotEvaluate:
            pass
        return None

    def _corrected(
        self, frame: Frame, merit: Merit, trial: Values, line: Line, length: float, bound: float
    ) -> tuple[Values | None, bool]:
        """Chord steps back to the constraints, and whether they got there.

        From afar they aim only at the c that the linearization predicts. None vetoes a step over
        which the linearization has lost its meaning.
        """
        decomposition, space = frame.decomposition, frame.space
        limit = length * space.norm(line.direction)
        negligible = _NEGLIGIBLE * length * decomposition.reach(line.direction)
        kept = 1 - length * line.restores
        if kept * line.distance <= limit / _NEAR:
            kept = 0.0
        highest = frame.lagrangian(frame) + bound - merit(frame)
        for _ in range(_MOST_CORRECTIONS):
            excess = trial.c - kept * frame.c if kept else trial.c
            if space.norm(excess) <= frame.c_noise:
                return trial, not kept
            step = decomposition.transversal(excess, math.sqrt(self._frames.accuracy))
            size = space.norm(step)
            better = self._probes.values(trial, step, -1.0) if size <= limit else None
            if better is None or not better.is_finite:
                is_lost = size > negligible and trial.infeasibility > 2 * frame.infeasibility
                return None if is_lost else trial, False
            if merit(trial) <= bound < merit(better):
                break
            trial, limit = better, _CONTRACTION * size
            is_good = merit(trial) <= bound and trial.infeasibility <= self.goal
            if size <= negligible and (is_good or frame.lagrangian(trial) > highest):
                return trial, not kept
        return trial, False


def _interpolated(fall: float, change: float) -> float:
    """The share of a rejected step that minimizes the parabola with this slope and change."""
    if not change > fall:
        return 1 / 2
    return min(max(-fall / (2 * (change - fall)), SAFEGUARD), 1 - SAFEGUARD)
