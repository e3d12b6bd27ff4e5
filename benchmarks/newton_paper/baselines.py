"""Table 6.4's baselines: inexact SQP with the SMART tests for convex problems.

`convex_shift=0` selects those tests and never modifies W (section 7), which is ISQP-naive.
ISQP-ideal is the same driver on a Hessian that dense linear algebra has made convex beforehand.
"""

from functools import partial

import numpy as np
from scipy.linalg import qr

from benchmarks.arrays import Vector
from benchmarks.cutest import ours
from benchmarks.cutest.solvers import Solver
from benchmarks.cutest.task import Answer, Task
from inexact_sqp import InexactNewton

_FIRST_SHIFT = 1e-4
_CONVEX = InexactNewton.paper(convex_shift=0)


def convexified(hessian: Vector, jacobian: Vector) -> Vector:
    """W + μI, for the first μ of INS's sequence that is enough on the null space of A."""
    null_space = qr(jacobian.T)[0][:, len(jacobian) :]
    least = np.linalg.eigvalsh(null_space.T @ hessian @ null_space).min(initial=np.inf)
    shift, rounding = 0.0, 1e-14 * abs(hessian).max()
    while least + shift <= rounding:
        shift = 10 * shift + _FIRST_SHIFT
    return np.asarray(hessian + shift * np.eye(len(hessian)))


def _solve_ideally(task: Task, with_hessian: bool, verbose: bool) -> Answer:
    problem = ours.as_problem(task)
    problem.hessian = lambda x, multipliers: convexified(
        task.hessian(x, multipliers), task.jacobian(x)
    )
    return ours.solve_problem(_CONVEX, problem, task, verbose)


NAIVE = Solver("ISQP-naive", partial(ours.solve, _CONVEX))
IDEAL = Solver("ISQP-ideal", _solve_ideally)
