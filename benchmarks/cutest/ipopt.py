"""CasADi's Ipopt, calling back into a task's functions."""

from typing import Any

import casadi
import numpy as np

from benchmarks.casadi_callback import Callback
from benchmarks.cutest.task import Answer, Task


def nlpsol_options(
    max_iterations: int, cpu_limit: float, verbose: bool, chosen: dict[str, Any]
) -> dict[str, Any]:
    """Ipopt's defaults but for the limits, what is chosen, and bounds that it may not relax."""
    options = {
        "print_level": 5 * verbose,
        "sb": "yes",
        "max_iter": max_iterations,
        "max_cpu_time": min(cpu_limit, 1e20),
        "bound_relax_factor": 0.0,  # the check would count the relaxation as a violation
    }
    quiet = dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p", "inputs_check"), False)
    return {"ipopt": options | chosen, "no_nlp_grad": True, **quiet}


def solve(task: Task, with_hessian: bool, verbose: bool, chosen: dict[str, Any]) -> Answer:
    n, m, dense = task.n, task.m, casadi.Sparsity.dense
    triangle = np.tril_indices(n)  # by rows, which is the upper one by columns
    objective = Callback([n], [dense(1)], lambda x: [task.objective(x)])
    constraints = Callback([n], [dense(m)], lambda x: [task.constraints(x)])
    derivatives = {  # each also takes CasADi's parameters, of which there are none
        "grad_f": Callback([n, 0], [dense(1), dense(n)], lambda x, _: [np.nan, task.gradient(x)]),
        "jac_g": Callback(
            [n, 0], [dense(m), dense(m, n)], lambda x, _: [np.nan, task.jacobian(x).ravel("F")]
        ),
        "hess_lag": Callback(
            [n, 0, 1, m],
            [casadi.Sparsity.upper(n)],
            lambda x, _, weight, multipliers: [task.hessian(x, multipliers, weight[0])[triangle]],
        ),
    }
    chosen = {"hessian_approximation": "exact" if with_hessian else "limited-memory"} | chosen
    options = nlpsol_options(task.max_iterations, task.cpu_limit, verbose, chosen)
    x = casadi.MX.sym("x", n)
    solver = casadi.nlpsol(
        "ipopt",
        "ipopt",
        {"x": x, "f": objective(x), "g": constraints(x)},
        options | derivatives,
    )
    task.start_clock()  # the first solver built also loads Ipopt's libraries
    solution = solver(
        x0=task.x0, lbx=task.lower, ubx=task.upper, lbg=task.c_lower, ubg=task.c_upper
    )
    return answer(solution, solver.stats())


def answer(solution: dict[str, Any], stats: dict[str, Any]) -> Answer:
    # If Ipopt refuses a problem, CasADi's count is whatever its memory held.
    iterations = stats["iter_count"] if "iterations" in stats else 0
    return Answer(
        solution["x"].full().ravel(), stats["success"], stats["return_status"], iterations
    )
