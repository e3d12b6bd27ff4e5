"""The one chooser of preconditioners, for `PDEProblem` and for a plain problem's matrices.

It starts with the first method that probes call likely, and then watches the Krylov residuals.
Where they fall slowly it measures the state solves, and has them made more accurate if they are
poor. If they are not, the next method that may help gets a turn, and the fastest is kept.
Flexible GMRES carries on through each change.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, TypeAlias

import numpy as np

from ..checks import Vector
from ..linear import InPlaceOperator
from ..result import Status, Stop
from . import barrier_only, collective, matching, presb
from .blocks import BlockMethod, Blocks, BlockSolve, Prospect
from .controls import Transform
from .diagnosis import POOR, USELESS, contraction, fault
from .logbook import Logbook
from .matrices import Matrices

Kind: TypeAlias = Literal["auto", "general", "distributed"]

_WINDOW, _TURN = 15, 10  # iterations over which a pace is measured; for a method on trial
_SLOW = 0.15  # digits an iteration
_LONG = 30  # iterations of one solve, from which another method is worth its set-up
_NO_PROGRESS = 0.9  # the relative residual of a Krylov solve that has failed
_MOST_FAILURES = 2  # in a row, with useless state solves
_HOPELESS = 150  # iterations with useless state solves, if the last half has not gained one digit


@dataclass
class Request:
    """One primal-dual matrix, in the forms that methods can take."""

    size: int
    read_blocks: Callable[[], Blocks]
    read_matrices: Callable[[], Matrices | None]
    embed: Callable[[BlockSolve], Transform]  # from a solve with the blocks to one with the whole

    @cached_property
    def blocks(self) -> Blocks:
        return self.read_blocks()

    @cached_property
    def matrices(self) -> Matrices | None:
        return self.read_matrices()


class Method(Protocol):
    @property
    def name(self) -> str:
        """With the solves that it was last built on."""

    def prospect(self, request: Request) -> Prospect: ...

    def build(self, request: Request) -> Transform | None:
        """None if it turns out not to apply."""


class OnBlocks:
    """A block method. One that the user asked for is built without asking the probes."""

    def __init__(self, method: BlockMethod, is_asked_for: bool = False) -> None:
        self._method, self._is_asked_for, self.name = method, is_asked_for, method.NAME

    def prospect(self, request: Request) -> Prospect:
        return Prospect.LIKELY if self._is_asked_for else self._method.prospect(request.blocks)

    def build(self, request: Request) -> Transform | None:
        if (solve := self._method.build(request.blocks)) is None:
            return None
        self.name = f"{self._method.NAME}, with state solves by {request.blocks.inverses.name}"
        return request.embed(solve)


def block_methods(kind: Kind) -> list[OnBlocks]:
    if kind == "auto":
        return [OnBlocks(method) for method in (collective, presb, matching, barrier_only)]
    methods = (collective, presb) if kind == "distributed" else (barrier_only,)
    return [OnBlocks(method, is_asked_for=True) for method in methods]


class Chooser:
    """For one solve. The last block method among `methods` must apply to every matrix."""

    def __init__(self, methods: Sequence[Method], logbook: Logbook, remedy: str) -> None:
        """`remedy` tells the user what mends poor state solves."""
        self._untried, self._logbook, self._remedy = list(methods), logbook, remedy
        self._method: Method | None = None
        self._paces: dict[Method, float] = {}  # in digits an iteration, when last found slow
        self._slow_windows, self._next_review = 0, 1
        self._window = 0, 0  # its Krylov solve, and the iteration at which it began
        self._is_on_trial = False
        self._failures = (
            0,
            0,
        )  # the last Krylov solve that was looked at, and those in a row that failed
        self._reason = ""

    def __call__(self, request: Request) -> InPlaceOperator:
        solve: Transform | None = self._built(request)
        while self._is_suspect(request) and self._is_mended(request):
            solve = None  # frees it first
            solve = self._built(request)
        is_unchecked = isinstance(self._method, OnBlocks)

        def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
            nonlocal solve, is_unchecked
            if self._has_changed_mind(request):
                solve = None
                solve = self._built(request)
            assert solve
            work = v if v is out and factor == 1 and not add else factor * v
            with np.errstate(over="ignore", invalid="ignore"):  # GMRES looks for inf and NaN
                solve(work)
            if is_unchecked and not math.isfinite(request.blocks.space.dot(work, work)):
                self._are_solves_renewed(request)  # for the message
            is_unchecked = False
            if work is not out:
                out[:] = out + work if add else work

        return InPlaceOperator((request.size,) * 2, apply)

    def _is_suspect(self, request: Request) -> bool:
        """Whether the set-up missed its accuracy, or a new Krylov solve has ended in nothing."""
        logbook, (seen, failures) = self._logbook, self._failures
        has_failed = logbook.krylov_solves > seen and logbook.residuals[-1] > _NO_PROGRESS
        if logbook.krylov_solves > seen:
            self._failures = logbook.krylov_solves, (failures + 1) * has_failed
        if logbook.fault and self._failures[1] >= _MOST_FAILURES:
            raise Stop(Status.STALLED, logbook.fault)
        if not isinstance(self._method, OnBlocks):
            return False
        blocks = request.blocks
        return has_failed or (blocks.space.any(blocks.inverses.is_in_doubt) and not logbook.fault)

    def _is_mended(self, request: Request) -> bool:
        """By better solves, or else by a method that solves with another matrix."""
        if self._are_solves_renewed(request):
            return True
        return bool(self._logbook.fault) and self._is_method_changed(request, 0.0, False)

    def _built(self, request: Request) -> Transform:
        while True:
            self._method = self._method or self._next(request, Prospect.LIKELY) or self._fastest()
            if self._method is None:
                self._logbook.note("none", "no method is left")
                return lambda v: None
            if solve := self._method.build(request):
                self._logbook.note(self._method.name, self._reason)
                self._reason = ""
                return solve
            self._paces.pop(self._method, None)
            self._method = None

    def _next(self, request: Request, least: Prospect) -> Method | None:
        for method in self._untried:
            if method.prospect(request) >= least:
                self._untried.remove(method)
                return method
        return None

    def _fastest(self) -> Method | None:
        return max(self._paces, key=self._paces.__getitem__, default=None)

    def _has_changed_mind(self, request: Request) -> bool:
        logbook = self._logbook
        residuals, done = logbook.residuals, len(logbook.residuals) - 1
        if self._window[0] != logbook.krylov_solves:
            self._window = logbook.krylov_solves, 0
        length = done - self._window[1]
        if length < (_TURN if self._is_on_trial else _WINDOW) or self._method is None:
            return False
        self._window = logbook.krylov_solves, done
        pace = _digits(residuals[-1 - length], residuals[-1]) / length
        was_on_trial, self._is_on_trial = self._is_on_trial, False
        if pace >= _SLOW:
            return False
        is_stuck = done >= _HOPELESS and _digits(residuals[done // 2], residuals[-1]) < 1
        if is_stuck and logbook.fault:
            raise Stop(Status.STALLED, logbook.fault)
        # Probes cost iterations, so each review of the solves comes later than the last.
        self._slow_windows += 1
        if self._slow_windows >= self._next_review or was_on_trial:
            self._next_review = 3 * self._slow_windows
            if self._are_solves_renewed(request):
                return True
        is_due = was_on_trial or done >= _LONG
        return is_due and self._is_method_changed(request, pace, was_on_trial)

    def _are_solves_renewed(self, request: Request) -> bool:
        self._logbook.fault = ""
        if not isinstance(self._method, OnBlocks):
            return False
        blocks = request.blocks
        left = contraction(blocks)
        if left > POOR and blocks.inverses.tighten():
            self._reason = f"a state solve had left {left:.2g} of an error"
            self._next_review = 0
            return True
        if left > USELESS:
            self._logbook.fault = fault(blocks, left, self._remedy)
        return False

    def _is_method_changed(self, request: Request, pace: float, was_on_trial: bool) -> bool:
        """Each method gets one turn, and after the last the fastest goes on."""
        assert self._method
        self._paces[self._method] = pace
        other = self._next(request, Prospect.POSSIBLE)
        self._is_on_trial = other is not None
        other = other or (self._fastest() if was_on_trial else self._method)
        if other is self._method:
            return False
        self._method, self._logbook.fault = other, ""
        self._reason = (
            f"an iteration had left {10**-pace:.2f} of the residual"
            if pace
            else "the state solves had failed"
        )
        return True


def _digits(before: float, after: float) -> float:
    tiny = float(np.finfo(float).tiny)
    return math.log10(max(before, tiny)) - math.log10(max(after, tiny))
