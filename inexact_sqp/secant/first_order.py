"""What lets a Newton iteration run on a problem without a Hessian."""

from dataclasses import replace

from ..evaluation import Evaluator, Point
from ..linear import OperatorLike
from ..loop import Iteration, Move, State
from ..stopping import Targets
from .differences import TypicalSize, difference_hessian, measure_hessian
from .matrix import SecantMatrix
from .model import SecantModel
from .nearby import lend_hessian

_MEMORY = 20
_NEAR = 1e3  # ‖∇L‖ over its target, from which the curvature is measured


def without_hessian(iteration: Iteration, evaluator: Evaluator, approximation: str) -> Iteration:
    if approximation == "differences":
        return _WithDifferences(iteration, evaluator)
    return _WithUpdates(iteration, evaluator)


class _WithDifferences:
    def __init__(self, iteration: Iteration, evaluator: Evaluator) -> None:
        self._iteration, self._typical = iteration, TypicalSize()
        evaluator.hessian_model = self._hessian

    @property
    def method(self) -> str:
        return f"{self._iteration.method}, Hessian from gradient differences"

    def __call__(self, point: Point, targets: Targets) -> Move:
        return self._iteration(point, targets)

    def save(self) -> State:
        return {"newton": self._iteration.save(), "largest_x": self._typical.largest}

    def restore(self, state: State) -> None:
        self._iteration.restore(state["newton"])
        self._typical.largest = state["largest_x"]

    def _hessian(self, point: Point) -> OperatorLike:
        return lend_hessian(point, difference_hessian(point, self._typical(point)))


class _WithUpdates:
    def __init__(self, iteration: Iteration, evaluator: Evaluator) -> None:
        matrix = SecantMatrix(
            evaluator.n,
            evaluator.space,
            "damped",
            "bfgs",
            _MEMORY,
            metric=evaluator.metric,
            largest_initial=evaluator.problem._metric_curvature,
        )
        self._iteration, self._model = iteration, SecantModel(matrix)
        evaluator.hessian_model = lambda point: lend_hessian(
            point, self._model.at(point), is_secant=True
        )

    @property
    def method(self) -> str:
        return f"{self._iteration.method}, Hessian from limited-memory BFGS"

    def __call__(self, point: Point, targets: Targets) -> Move:
        self._model.at(point)
        # B's step says nothing of flat directions that B has not seen. And this near the end, its
        # slow progress would be lost in the rounding error of f.
        is_last = point.optimality <= _NEAR * targets.optimality
        if is_last:
            measure_hessian(point)
        move = self._iteration(point, targets)
        self._model.leave(point, move)
        details = {**move.details, "update": self._model.outcome}
        return replace(move, estimate=move.estimate if is_last else None, details=details)

    def save(self) -> State:
        return {"newton": self._iteration.save(), "secant": self._model.save()}

    def restore(self, state: State) -> None:
        self._iteration.restore(state["newton"])
        self._model.restore(state["secant"])
