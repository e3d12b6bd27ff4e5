"""InexactNewton with its defaults, on the gallery's models."""

from typing import Any

from benchmarks.peers.case import Answer, Case, Solve
from inexact_sqp import InexactNewton
from operators import gallery


def prepare(case: Case, with_hessian: bool = True, **options: Any) -> Solve:
    problem, x0 = getattr(gallery, case.model)(grid=case.grid, dim=case.dim, **options)
    if not with_hessian:
        problem.hessian = None

    def solve() -> Answer:
        result = InexactNewton().solve(problem, x0)
        return Answer(result.x, result.success, result.nit, result.inner_iterations)

    return solve


def prepare_general(case: Case) -> Solve:
    """The same with the preconditioner that knows nothing about the model."""
    return prepare(case, preconditioner="general")


def prepare_without_hessian(case: Case) -> Solve:
    """The same from first derivatives alone."""
    return prepare(case, with_hessian=False)
