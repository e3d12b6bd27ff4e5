"""What bounds cost: iterations and time by mesh, and Krylov iterations as μ falls."""

import argparse
import statistics
from collections.abc import Callable
from functools import partial

from benchmarks import machine
from benchmarks.arguments import at_least
from benchmarks.arrays import Vector
from benchmarks.check import check
from benchmarks.models import MODELS
from benchmarks.optima import OPTIMA
from inexact_sqp import InexactNewton
from operators import PDEProblem, gallery

Maker = Callable[[int, int], tuple[PDEProblem, Vector]]

REDUCTION = 1e-4
SHARES = (1e-2, 1e-4, 1e-6, 0.0)  # of the first μ: the lower ends of the columns
_state_bounded = partial(gallery.semilinear_control, state_bounds=(-1, 2))


def _uninformed(grid: int, dim: int) -> tuple[PDEProblem, Vector]:
    problem, x0 = gallery.bounded_semilinear(grid, dim)
    informed = problem.preconditioner
    assert informed
    problem.preconditioner = lambda x, multipliers, shift: informed(x, multipliers, shift)
    return problem, x0


CASES: dict[str, Maker] = {
    "control": gallery.bounded_semilinear,
    "control-general": partial(gallery.bounded_semilinear, preconditioner="general"),
    "state": _state_bounded,
    "state-general": partial(_state_bounded, preconditioner="general"),
    "boundary": gallery.boundary_control,
    "uninformed": _uninformed,
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", choices=("cost", "krylov"))
    parser.add_argument("--grid", type=at_least(2), nargs="+", default=[63], metavar="N")
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2)
    parser.add_argument("--repeats", type=int, default=3, help="of each timed pair (cost)")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="(krylov)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """The exit status is 1 if a solve fails."""
    grids, dim = arguments.grid, arguments.dim
    if arguments.table == "cost":
        print(machine.describe())
        verdicts = [cost(grid, dim, max(arguments.repeats, 1)) for grid in grids]
        return int(not all(verdicts))
    print(f"The most GMRES iterations that a step takes to reduce its residual by {REDUCTION:g},")
    print(f"{'while μ over the first μ is above':<36}", *(f"{share:>6g}" for share in SHARES))
    verdicts = [krylov(name, grid, dim) for name in arguments.cases for grid in grids]
    return int(not all(verdicts))


def cost(grid: int, dim: int, repeats: int) -> bool:
    """Time the model with and without its control bounds, in turns, after one solve of each."""
    solve = InexactNewton().solve
    times = []
    for _ in range(repeats + 1):
        free = solve(*gallery.semilinear_control(grid, dim))
        bounded = solve(*gallery.bounded_semilinear(grid, dim))
        times.append((bounded.time, bounded.time / free.time))
    seconds, ratio = (statistics.median(column) for column in zip(*times[1:], strict=True))
    name = "bounded_semilinear"
    fault = check(MODELS[name](grid, dim), bounded.x, OPTIMA.get((name, grid, dim))).fault
    print(
        f"{grid}^{dim}: {bounded.nit} outer, {bounded.inner_iterations} inner, {seconds:.3g} s; "
        f"{ratio:.1f} times the time of {free.nit} and {free.inner_iterations} without bounds; "
        f"{bounded.status.name}, {fault or 'answer checked'}",
        flush=True,
    )
    return bounded.success and fault is None


def krylov(name: str, grid: int, dim: int) -> bool:
    result = InexactNewton(forcing=REDUCTION).solve(*CASES[name](grid, dim))
    steps, most = result.history[1:], [0] * len(SHARES)
    for step in steps:
        column = sum(step.barrier <= share * steps[0].barrier for share in SHARES)
        most[column] = max(most[column], step.inner_iterations)
    verdict = "" if result.success else result.status.name
    print(f"{f'{name} {grid}^{dim}':<36}", *(f"{count:6d}" for count in most), verdict, flush=True)
    return result.success
