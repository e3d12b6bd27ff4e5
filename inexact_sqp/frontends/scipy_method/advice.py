"""The remedies that work for a caller of `scipy.optimize.minimize`."""

from dataclasses import dataclass

from ...evaluation import Advice
from .functions import Function

_PRECONDITION = "pose it as an inexact_sqp.Problem with a preconditioner (docs/preconditioning.md)"


@dataclass(frozen=True)
class _ForMinimize(Advice):
    sizes: tuple[int, ...] = ()  # of the constraints

    def row(self, index: int) -> str:
        place = 0
        while index >= self.sizes[place]:
            index, place = index - self.sizes[place], place + 1
        return f"row {index} of " * (self.sizes[place] > 1) + f"constraints[{place}]"


def advice_for(curved: list[Function], constraints: list[Function]) -> Advice:
    if any(function.jac for function in curved):
        test = "Compare each jac with scipy.optimize.approx_fprime"
    else:
        test = "Give jac, since differences lose digits"
    return _ForMinimize(
        go_on="Raise it, or call minimize again with result.x as x0",
        test_derivatives=test,
        precondition=_PRECONDITION,
        precondition_better=_PRECONDITION,
        sizes=tuple(function.size or 0 for function in constraints),
    )
