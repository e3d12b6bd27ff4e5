"""The reduced drivers with their defaults, on the gallery's models without a Hessian."""

from benchmarks.peers.case import Answer, Case, Solve
from inexact_sqp import PiecewiseLineSearch, ReducedSecant
from operators import gallery


def prepare_piecewise(case: Case) -> Solve:
    return _prepare(PiecewiseLineSearch(), case)


def prepare_secant(case: Case) -> Solve:
    return _prepare(ReducedSecant(), case)


def _prepare(driver: PiecewiseLineSearch | ReducedSecant, case: Case) -> Solve:
    problem, x0 = getattr(gallery, case.model)(grid=case.grid, dim=case.dim)
    problem.hessian = None

    def solve() -> Answer:
        result = driver.solve(problem, x0)
        return Answer(result.x, result.success, result.nit, result.inner_iterations)

    return solve
