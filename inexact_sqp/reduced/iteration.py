"""What an iteration of either reduced driver does around its search."""

import abc
import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

from ..checks import EPSILON, Vector
from ..evaluation import Evaluator, Point
from ..loop import Move, Stall, State
from ..monitor import Monitor
from ..stopping import Estimate, Targets
from .decomposition import EXACT, RankDeficient
from .frame import Frame, Frames
from .matrices import InverseHessian, inverse_hessian
from .penalties import Following, PenaltyRule
from .probes import Probes
from .progress import Idling, Settling
from .search import Piece, Search

if TYPE_CHECKING:
    from .options import ReducedDriver

Options = TypeVar("Options", bound="ReducedDriver")

HORIZON = 1e21  # growth of ‖x‖ at which a search ends, for the loop to judge
_MOST_IDLE_STEPS = 30
_LAST = 6.0  # ‖g‖ over its target, from which one good step may do
_STRETCH = 30.0  # of H₀, where measured steps make up for it
_SINGULAR = (
    "The Jacobian is rank deficient, or too ill-conditioned to solve with, and a reduced method "
    "needs its right inverse. InexactNewton does not."
)


@dataclass(frozen=True)
class Outcome:
    """Where a search ended, and what it claims."""

    last: Piece | None  # None: it found no decrease
    step_length: float = 0.0
    test: str = "merit"  # "Wolfe" or "reset" if the curvature condition holds too
    update: str = "skipped"
    is_unit: bool = False
    reduced_norm: float = 0.0  # ‖g‖ where the tangent step began


class ReducedIteration(abc.ABC, Generic[Options]):
    def __init__(self, options: Options, evaluator: Evaluator, monitor: Monitor) -> None:
        self._options, self._space = options, evaluator.space
        self._frames = Frames(evaluator, monitor, options.accuracy, options.max_inner_iterations)
        self._probes = Probes(evaluator, monitor, self._frames.curvature)
        self._search = Search(options, self._probes, self._frames)
        self._matrix: InverseHessian
        self._rule: PenaltyRule
        self._saved: State | None = None
        self._is_started, self._first_decrease = False, 0.0
        self._estimate: Estimate | None = None
        self._is_restored = self._has_failed = False
        self._settling, self._idling = Settling(self._probes, options.accuracy), Idling()

    @property
    def method(self) -> str:
        name = type(self._options).__name__
        return f"{name} with {self._frames.name}" if self._frames.name else name

    @abc.abstractmethod
    def _published_rule(self, start: Frame) -> PenaltyRule: ...

    @abc.abstractmethod
    def _step(self, start: Frame) -> Outcome:
        """The paper's iteration, up to the update of H."""

    def __call__(self, point: Point, targets: Targets) -> Move:
        self._estimate = None
        try:
            start = point if isinstance(point, Frame) else self._begin(point)
            return self._move(start, targets)
        except RankDeficient:
            point.release()
            raise Stall(_SINGULAR, None) from None

    def save(self) -> State:
        if not self._is_started:
            return self._saved or {}
        frames = self._frames
        return {
            "matrix": self._matrix.save(),
            "penalty": self._rule.save(),
            "basis": frames.basis,
            "accuracy": frames.accuracy,
            "curvature": frames.curvature.save(),
            "first_reduced_norm": frames.first_reduced_norm,
            "first_decrease": self._first_decrease,
            "is_restored": self._is_restored,
            "has_failed": self._has_failed,
            "settling": self._settling.save(),
            "idling": asdict(self._idling),
        }

    def restore(self, state: State) -> None:
        if state:
            self._saved, frames = state, self._frames
            frames.basis, frames.accuracy = state["basis"], state["accuracy"]
            frames.curvature.restore(state["curvature"])
            self._is_restored, self._has_failed = state["is_restored"], state["has_failed"]
            self._settling.restore(state["settling"])
            self._idling = Idling(**state["idling"])
            frames.first_reduced_norm = state["first_reduced_norm"]

    def _begin(self, point: Point) -> Frame:
        start = self._frames.adopt(point)
        self._reset(start)
        self._first_decrease = (self._options.first_step or 0.0) * start.gradient_norm
        if self._saved:
            self._first_decrease = self._saved["first_decrease"]
            self._matrix.restore(self._saved["matrix"])
            self._rule.restore(self._saved["penalty"])
        self._is_started, self._saved = True, None
        return start

    def _reset(self, frame: Frame) -> None:
        options, decomposition = self._options, frame.decomposition
        first, stretch = decomposition.inverse_metric, _STRETCH if options.measured_steps else 1.0
        self._matrix = inverse_hessian(
            self._space, decomposition.size, first, stretch, options.memory
        )
        is_published = options.penalty == "published"
        self._rule = self._published_rule(frame) if is_published else Following(options, frame)

    def _move(self, start: Frame, targets: Targets) -> Move:
        if targets.is_stationary and not targets.is_feasible:
            self._is_restored = False  # c is all that is left
        # The solves of what may be the last step are finished, or their errors would ask for more.
        is_last = self._space.norm(start.reduced_gradient) <= _LAST * targets.optimality
        self._search.goal = targets.infeasibility / 2 if is_last else math.inf
        self._search.met_singularity = False
        noise = self._probes.noise(start, self._rule.merit.penalty)
        outcome = self._step(start)
        merit, last = self._rule.merit, outcome.last
        if last is None:
            return self._recover(start, targets)
        end = last.frame if last.frame is self._frames.latest else self._frames.renewed(last.frame)
        if self._space.norm(end.reduced_gradient) <= targets.optimality < end.optimality:
            end.reduce(self._frames.accuracy)
        self._has_failed, self._is_restored = False, last.is_restored
        if self._idling(end, merit(start) - merit(end) > noise) >= _MOST_IDLE_STEPS:
            raise self._stall(f"{_MOST_IDLE_STEPS} iterations in a row made no progress.")
        self._rule.adapt(end, outcome.reduced_norm + self._rule.size(end), outcome.is_unit)
        details = {
            "test": outcome.test,
            "update": outcome.update,
            "penalty": merit.penalty,
            "step_length": outcome.step_length,
            "corrected": last.corrected,
        }
        return Move(end, end.multipliers, self._confirmed(end, targets), details)

    def _recover(self, start: Frame, targets: Targets) -> Move:
        """After a search in vain, stay, and try once more with a fresh H and closer solves."""
        if self._has_failed:
            start.release()
            raise self._stall("The line search found no decrease.")
        self._has_failed, self._is_restored = True, False
        self._frames.accuracy = max(self._frames.accuracy**3, EXACT)
        frame = self._frames.renewed(start)
        estimate = self._confirmed(frame, targets)
        self._reset(frame)
        return Move(frame, frame.multipliers, estimate, {"test": "none", "update": "reset"})

    def _confirmed(self, frame: Frame, targets: Targets) -> Estimate | None:
        if self._options.stopping == "published":
            return None
        return self._settling(frame, targets, self._estimate, self._matrix, self._has_failed)

    def _stall(self, event: str) -> Stall:
        remedy = (
            "Check the derivatives. If they are right, tol may be below the noise in f and c, or "
            "the Jacobian may be nearly rank deficient, which InexactNewton allows."
        )
        if self._search.met_singularity:
            remedy = _SINGULAR
        return Stall(f"{event} {remedy}", None)

    def _direction(self, frame: Frame) -> tuple[Vector, Vector, float]:
        """The reduced direction h = −H g, the tangent Z⁻h, and the scale τ to try first."""
        h = -(self._matrix @ frame.reduced_gradient)
        decrease, updates = self._first_decrease, self._matrix.updates
        if decrease and not updates:  # Fletcher's scaling: the model falls by this much at most
            h *= 2 * decrease / max(-self._space.dot(frame.reduced_gradient, h), 2 * decrease)
        tangent = frame.decomposition.tangent(h, self._frames.accuracy)
        if not self._options.measured_steps:
            return h, tangent, 1.0
        is_scaled = bool(updates or decrease or frame.decomposition.inverse_metric)
        return h, tangent, self._probes.tangent_scale(frame, tangent, is_scaled)

    def _restoration(self, frame: Frame) -> Vector:
        """r = −A⁻c, with a penalty that pays for it."""
        for accuracy in self._frames.accuracy, EXACT:
            restoration = frame.decomposition.transversal(-frame.c, accuracy)
            left = self._space.norm(frame.jacobian.matvec(restoration) + frame.c)
            if left <= frame.infeasibility / 2 + frame.c_noise:
                break
        else:  # a preconditioner that is singular too can hide this from the solve
            raise RankDeficient
        if isinstance(self._rule, Following):
            self._probes.price(frame, self._rule, restoration)
        return restoration

    def _update(self, gamma: Vector, delta: Vector) -> str:
        space = self._space
        size = space.norm(gamma) * space.norm(delta)
        if not (1e-150 < size < 1e150 and space.dot(gamma, delta) > EPSILON * size):
            return "skipped"  # rounding has undone the curvature condition
        self._matrix.update(gamma, delta)
        return "bfgs"
