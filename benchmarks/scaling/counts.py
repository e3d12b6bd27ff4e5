"""Iteration counts: over the weight of the control cost, and under rules for stopping Krylov."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from benchmarks.check import check
from benchmarks.models import MODELS, Model
from benchmarks.models.semilinear import SemilinearControl
from inexact_sqp import InexactNewton, Result
from inexact_sqp.newton.forcing import AdaptiveForcing
from operators import gallery

ALPHAS = [10.0**-power for power in range(2, 9)]
PRECONDITIONERS: tuple[Literal["distributed", "general"], ...] = ("distributed", "general")


class _Constant(AdaptiveForcing):
    def __call__(self, *_: Any, **__: Any) -> float:
        return self._largest


@dataclass(frozen=True, kw_only=True, repr=False)
class FixedTolerance(InexactNewton):
    """Every Krylov solve goes on to the relative residual `inner_tol`."""

    inner_tol: float = 1e-2

    def _forcing(self) -> AdaptiveForcing:
        return _Constant(self.inner_tol)


RULES = {
    "SMART tests and adaptive forcing": InexactNewton(),
    "SMART tests alone": InexactNewton(adaptive_forcing=False),
    "tolerance 1e-2": FixedTolerance(inner_tol=1e-2),
    "tolerance 1e-10": FixedTolerance(inner_tol=1e-10),
}


def alpha_sweep(grid: int) -> Iterator[dict[str, Any]]:
    for preconditioner in PRECONDITIONERS:
        for alpha in ALPHAS:
            problem, x0 = gallery.semilinear_control(grid, 2, alpha, preconditioner=preconditioner)
            outcome = _outcome(
                InexactNewton().solve(problem, x0), SemilinearControl(grid, 2, alpha)
            )
            yield {"grid": grid, "preconditioner": preconditioner, "alpha": alpha, **outcome}


def stopping_rules(grid: int) -> Iterator[dict[str, Any]]:
    for model in ("semilinear_control", "diffusion_inverse"):
        for rule, driver in RULES.items():
            result = driver.solve(*getattr(gallery, model)(grid, 2))
            outcome = _outcome(result, MODELS[model](grid, 2))
            yield {"grid": grid, "model": model, "rule": rule, **outcome}


def _outcome(result: Result, model: Model) -> dict[str, Any]:
    fault = check(model, result.x).fault if result.success else result.status.name
    return {"outer": result.nit, "inner": result.inner_iterations, "fault": fault}
