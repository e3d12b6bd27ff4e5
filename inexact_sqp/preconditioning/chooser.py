"""The one chooser of preconditioners, for `PDEProblem` and for a plain problem's matrices.

It starts with the first method that probes call likely, and then watches the Krylov residuals.
Where they fall slowly it measures the state solves, and has them made more accurate if they are
poor. If they are not, the next method that may help gets a turn, and the fastest is kept.
Flexible GMRES carries on through each change.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..algebra import InPlaceOperator, Vector, new_vector
from ..evaluation import Logbook
from ..result import Status, Stop
from .blocks import Prospect
from .controls import Transform
from .diagnosis import POOR, USELESS, fault
from .methods import Method, OnBlocks, Request, WithLowRank
from .timing import is_review_due, reason_for

_WINDOW, _TURN = 15, 10  # iterations over which a pace is measured; for a method on trial
_SLOW = 0.15  # digits an iteration
_GATHERING, _FLAT = 2, 0.002  # a pace that grows by this factor, plus this much, is gathering speed
_LATER = 3  # the factor by which each review of the solves comes later than the last
_LONG = 30  # iterations of one solve, from which another method is worth its set-up
# With useless state solves, it gives up after either of these.
_MOST_FAILURES = 2  # Krylov solves in a row that ended in nothing
_HOPELESS = 150  # iterations of one, if the last half of them gained no digit


class Chooser:
    """For one solve."""

    def __init__(self, methods: Sequence[Method], logbook: Logbook, remedy: str) -> None:
        """`remedy` tells the user what mends poor state solves."""
        self._untried, self._logbook, self._remedy = list(methods), logbook, remedy
        self._method: Method | None = None
        self._paces: dict[Method, float] = {}  # in digits an iteration, when last found slow
        self._slow_windows, self._next_review = 0, 1
        self._is_on_trial, self._last_pace = False, 0.0
        self._reason = ""  # for the next change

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
            is_in_place = v is out and factor == 1 and not add
            work = v if is_in_place else np.multiply(factor, v, out=new_vector(v.size))
            with np.errstate(over="ignore", invalid="ignore"):  # GMRES looks for inf and NaN
                solve(work)
                if is_unchecked and not math.isfinite(request.blocks.space.dot(work, work)):
                    self._are_solves_renewed(request)  # for the message
            is_unchecked = False
            if work is not out:
                out[:] = out + work if add else work

        return InPlaceOperator((request.size,) * 2, apply)

    def _built(self, request: Request) -> Transform:
        while True:
            self._method = self._method or self._next(request, Prospect.LIKELY) or self._fastest()
            if self._method is None:
                self._logbook.note("none", "no method is left")
                return lambda v: None
            if solve := self._method.build(request):
                own = self._method.reason if isinstance(self._method, OnBlocks) else ""
                self._logbook.note(self._method.name, self._reason or own)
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

    def _is_suspect(self, request: Request) -> bool:
        """Whether the set-up missed its accuracy, or the last Krylov solve ended in nothing."""
        logbook = self._logbook
        failures = logbook.new_failures()
        if logbook.fault and failures >= _MOST_FAILURES:
            raise Stop(Status.STALLED, logbook.fault)
        if not isinstance(self._method, OnBlocks):
            return False
        is_in_doubt = request.blocks.space.any(request.blocks.inverses.is_in_doubt)
        return failures > 0 or (is_in_doubt and not logbook.fault)

    def _is_mended(self, request: Request) -> bool:
        """By better solves, or else by a method that solves with another matrix."""
        if self._are_solves_renewed(request):
            return True
        reason = "the state solves had failed"
        return bool(self._logbook.fault) and self._is_method_changed(request, 0.0, False, reason)

    def _has_changed_mind(self, request: Request) -> bool:
        logbook = self._logbook
        if self._takes_exact_method(request) or (
            isinstance(self._method, OnBlocks) and self._method.has_changed_mind(request)
        ):
            logbook.new_pace(1)  # the next is measured from here
            return True
        pace = logbook.new_pace(_TURN if self._is_on_trial else _WINDOW)
        if pace is None or self._method is None:
            return False
        was_on_trial, self._is_on_trial = self._is_on_trial, False
        last_pace, self._last_pace = self._last_pace, pace
        if pace >= _SLOW:
            return False
        done = logbook.iterations
        if logbook.fault and done >= _HOPELESS and logbook.digits_since(done // 2) < 1:
            raise Stop(Status.STALLED, logbook.fault)
        self._slow_windows += 1
        if self._slow_windows >= self._next_review or was_on_trial:
            self._next_review = _LATER * self._slow_windows  # probes cost iterations
            if self._are_solves_renewed(request):
                return True
        if isinstance(self._method, WithLowRank) and not logbook.is_misled:
            return False  # no other method knows more of the data
        # GMRES often speeds up after a plateau, and a change would throw that away.
        is_due = was_on_trial or (done >= _LONG and pace <= _GATHERING * last_pace + _FLAT)
        return is_due and self._is_method_changed(request, pace, was_on_trial, reason_for(pace))

    def _takes_exact_method(self, request: Request) -> bool:
        """It ends this Krylov solve at once, and those to come, so it need not wait for a turn."""
        logbook = self._logbook
        if self._method is None or self._is_on_trial or not is_review_due(logbook):
            return False
        for method in self._untried:
            if isinstance(method, WithLowRank) and method.prospect(request):
                self._paces[self._method] = pace = logbook.digits_since(0) / logbook.iterations
                self._untried.remove(method)
                self._method, self._reason = method, reason_for(pace)
                return True
        return False

    def _are_solves_renewed(self, request: Request) -> bool:
        self._logbook.fault = ""
        if not isinstance(self._method, OnBlocks):
            return False
        blocks = request.blocks
        left = blocks.contraction()
        if left > POOR and blocks.inverses.tighten():
            self._reason = f"a state solve had left {left:.2g} of an error"
            self._next_review = 0
            return True
        if left > USELESS:
            self._logbook.fault = fault(blocks.inverses, left, self._remedy)
        return False

    def _is_method_changed(
        self, request: Request, pace: float, was_on_trial: bool, reason: str
    ) -> bool:
        """Each method gets one turn, and after the last the fastest goes on."""
        assert self._method
        self._paces[self._method] = pace
        other = self._next(request, Prospect.POSSIBLE)
        self._is_on_trial = other is not None
        other = other or (self._fastest() if was_on_trial else self._method)
        if other is self._method:
            return False
        self._method, self._reason, self._logbook.fault = other, reason, ""
        return True
