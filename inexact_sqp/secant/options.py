"""The driver `VariableMetric` and its options."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from ..checks import check_choice, check_integer, check_number
from ..driver import Driver
from ..evaluation import Evaluator
from ..maratos import Correction, check_remedies
from ..monitor import Monitor
from .formula import Scale
from .hessian import SecantMatrix, Update, check_update
from .iteration import VariableMetricIteration
from .qp import load_daqp

_LARGEST_DENSE = 500  # n up to which memory="auto" keeps B as an array
_AUTOMATIC_MEMORY = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class VariableMetric(Driver):
    """Powell's variable metric SQP method, from first derivatives alone."""

    update: Update = "damped"
    scale: Scale = "bfgs"
    memory: int | Literal["auto"] | None = "auto"
    augmentation: float | None = None
    initial_hessian: float | None = None
    direction: Literal["auto", "l1", "relaxation", "reqp"] = "auto"
    trust_radius: float | None = None
    second_order_correction: Correction = True
    watchdog: int = 0
    sufficient_decrease: float = 1e-4
    max_inner_iterations: int | None = 1000
    safeguards: bool = True

    @classmethod
    def paper(cls, **options: Any) -> Self:
        """The basic method of sections 1 to 3, with no remedy; `options` override it."""
        published: dict[str, Any] = {
            "update": "damped",
            "memory": None,
            "initial_hessian": 1.0,
            "direction": "relaxation",
            "second_order_correction": False,
            "watchdog": 0,
            "sufficient_decrease": 0.1,
            "safeguards": False,
        }
        return cls(**(published | options))

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.memory, str):
            check_choice(self.memory, "memory", ("auto", None))
        memory = None if self.memory == "auto" else self.memory
        check_update(self.update, self.scale, memory, self.augmentation)
        check_choice(self.direction, "direction", ("auto", "l1", "relaxation", "reqp"))
        check_remedies(self.second_order_correction, self.watchdog)
        check_choice(self.safeguards, "safeguards", (True, False))
        check_number(self.sufficient_decrease, "sufficient_decrease", below=1)
        for name in ("initial_hessian", "trust_radius"):
            if getattr(self, name) is not None:
                check_number(getattr(self, name), name)
        if self.max_inner_iterations is not None:
            check_integer(self.max_inner_iterations, "max_inner_iterations", least=1)

    def _iteration(self, evaluator: Evaluator, monitor: Monitor) -> VariableMetricIteration:
        n = evaluator.space.total(evaluator.n)
        is_dense = evaluator.has_inequalities or self.direction == "l1" or bool(self.trust_radius)
        if is_dense:
            load_daqp()
        memory = self.memory
        if memory == "auto":
            is_small = n <= _LARGEST_DENSE and evaluator.space.total(1) == 1
            memory = None if is_dense or is_small else _AUTOMATIC_MEMORY
        matrix = SecantMatrix(
            evaluator.n,
            evaluator.space,
            self.update,
            self.scale,
            memory,
            self.augmentation,
            self.initial_hessian,
            evaluator.metric,
            evaluator.problem._metric_curvature,
        )
        return VariableMetricIteration(self, evaluator, monitor, matrix, is_dense)
