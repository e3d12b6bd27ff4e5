"""Our drivers with their defaults, on the gallery's models."""

from functools import partial
from typing import Any

from benchmarks.peers.case import Answer, Case, Solve
from inexact_sqp import InexactNewton, PiecewiseLineSearch, ReducedSecant
from inexact_sqp.running import Driver
from operators import gallery


def prepare(
    case: Case, driver: type[Driver] = InexactNewton, with_hessian: bool = True, **options: Any
) -> Solve:
    problem, x0 = getattr(gallery, case.model)(grid=case.grid, dim=case.dim, **options)
    if not with_hessian:
        problem.hessian = None

    def solve() -> Answer:
        result = driver().solve(problem, x0)
        return Answer(result.x, result.success, result.nit, result.inner_iterations)

    return solve


prepare_general = partial(prepare, preconditioner="general")
prepare_without_hessian = partial(prepare, with_hessian=False)
prepare_piecewise = partial(prepare_without_hessian, driver=PiecewiseLineSearch)
prepare_secant = partial(prepare_without_hessian, driver=ReducedSecant)
