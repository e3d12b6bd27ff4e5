"""A Python function that CasADi's solvers can call."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np


class Callback(casadi.Callback):  # type: ignore[misc]
    """From vectors of the sizes `inputs` to the entries, by columns, of the patterns `outputs`."""

    def __init__(
        self, inputs: Sequence[int], outputs: Sequence[Any], body: Callable[..., Sequence[Any]]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._body = inputs, outputs, body
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._inputs[index])

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        given = zip(arguments, self._inputs, strict=True)
        values = self._body(*(np.frombuffer(a) if a else np.zeros(size) for a, size in given))
        for buffer, value in zip(results, values, strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = value
        return 0
