"""The stopping tests of the two papers, which look at the reduced gradient."""

from ..evaluation import Point
from ..running import StoppingTest, Targets
from .frame import Frame


class AbsoluteTest(StoppingTest):
    """Statement 6 of algorithm (3.7) in Gilbert (1988), at the returned point: ‖g‖ + ‖c‖ < tol."""

    def __init__(self, tol: float, start: Point) -> None:
        self._tol = tol

    def __call__(self, point: Point) -> Targets:
        tol, size = self._tol, point.infeasibility
        return Targets(tol, tol, _reduced_norm(point) + size < tol, size < tol)


class ReductionTest(AbsoluteTest):
    """Section 5 of Gilbert (1997): ‖g‖ and ‖c‖ have fallen by tol, or to their rounding errors."""

    def __init__(self, tol: float, start: Point) -> None:
        super().__init__(tol, start)
        self._infeasibility = tol * start.infeasibility

    def __call__(self, point: Point) -> Targets:
        optimality = self._tol * point.first_reduced_norm if isinstance(point, Frame) else 0.0
        is_stationary = _reduced_norm(point) <= optimality
        is_stationary = is_stationary or point.optimality <= point.optimality_noise
        is_feasible = point.infeasibility <= max(self._infeasibility, point.c_noise)
        return Targets(optimality, self._infeasibility, is_stationary, is_feasible)


def _reduced_norm(point: Point) -> float:
    """‖g‖, which is not known before the first iteration."""
    return point.space.norm(point.reduced_gradient) if isinstance(point, Frame) else float("inf")
