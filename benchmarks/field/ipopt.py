"""A second peer: Ipopt with MUMPS, through CasADi, on the model's own derivatives."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.casadi_callback import Callback
from benchmarks.field.answer import Answer
from benchmarks.field.model import Model

OPTIONS = {"print_level": 0, "sb": "yes"}


def _pattern(matrix: Sparse) -> tuple[Any, Callable[[Sparse], Vector]]:
    """CasADi's pattern of a matrix, and what reads another matrix on it."""
    by_column = sparse.csc_array(matrix).sorted_indices()
    rows, columns = by_column.tocoo().coords
    pattern = casadi.Sparsity(*matrix.shape, by_column.indptr.tolist(), rows.tolist())
    return pattern, lambda other: np.asarray(sparse.csr_array(other)[rows, columns])


def ipopt(model: Model) -> Answer:
    """It has no inner count. The objective is scaled to 1 at the start, as its tol is absolute."""
    functions, problem, dense = model.functions, model.problem(), casadi.Sparsity.dense
    side = functions.side_constraints
    rows = [] if side is None else [sparse.csr_array(side.A)]
    n, m = model.x0.size, functions.states + sum(row.shape[0] for row in rows)

    def f(x: Vector) -> float:
        return functions.objective(*model.split(x))

    def c(x: Vector) -> Vector:
        return np.concatenate([functions.residual(*model.split(x)), *(row @ x for row in rows)])

    def jacobian(x: Vector) -> Sparse:
        return sparse.vstack([sparse.hstack(functions.jacobian(*model.split(x))), *rows])

    def hessian(x: Vector, weight: float, multipliers: Vector) -> Sparse:
        adjoint = multipliers[: functions.states] / weight  # restoration asks for a weight of 0
        return weight * functions.hessian(*model.split(x), adjoint)

    random = np.random.default_rng(0)
    generic = random.uniform(0.2, 0.8, n)
    of_a, read_a = _pattern(jacobian(generic))
    of_w, read_w = _pattern(sparse.triu(hessian(generic, 1.0, random.random(m))))
    values = Callback([n], [dense(1), dense(m)], lambda x: [f(x), c(x)])
    derivatives = {
        "grad_f": Callback([n, 0], [dense(1), dense(n)], lambda x, _: [f(x), problem.gradient(x)]),
        "jac_g": Callback([n, 0], [dense(m), of_a], lambda x, _: [c(x), read_a(jacobian(x))]),
        "hess_lag": Callback(
            [n, 0, 1, m],
            [of_w],
            lambda x, _, weight, multipliers: [read_w(hessian(x, weight[0] or 1e-30, multipliers))],
        ),
    }
    x = casadi.MX.sym("x", n)
    program = dict(zip("xfg", (x, *values(x)), strict=True))
    options = {"print_time": False, "no_nlp_grad": True, "calc_lam_p": False, **derivatives}
    options["ipopt"] = OPTIONS | {"obj_scaling_factor": 1 / abs(f(model.x0))}
    solver = casadi.nlpsol("ipopt", "ipopt", program, options)
    (lbx, ubx), (lbg, ubg) = (
        problem.bounds or (-np.inf, np.inf),
        problem.constraint_bounds or (0, 0),
    )
    found, stats = solver(x0=model.x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg), solver.stats()
    failure = "" if stats["success"] else stats["return_status"].lower().replace("_", " ")
    return Answer(np.ravel(found["x"].full()), stats["iter_count"], 0, failure)
