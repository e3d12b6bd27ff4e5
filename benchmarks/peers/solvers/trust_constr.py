"""SciPy's trust-constr with exact sparse derivatives; it factorizes with SuperLU."""

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

from benchmarks.models import MODELS
from benchmarks.peers.case import TOLERANCE, Answer, Case, Solve

# The first trust radius, per √variables. SciPy's default of one ignores the mesh: too short costs
# factorizations while it grows, and too long sends exp(u) astray in the inverse model.
RADIUS = {"semilinear_control": 3.0, "diffusion_inverse": 0.06}


def prepare(case: Case) -> Solve:
    model = MODELS[case.model](case.grid, case.dim)
    # x = scale * z gives the objective's Hessian a unit diagonal. Only a diagonal scaling keeps
    # the Jacobian sparse.
    scale = model.objective_hessian().diagonal() ** -0.5
    radius = RADIUS[case.model] * np.sqrt(model.variables)
    scaling = sparse.diags_array(scale, format="csr")
    hessian = scaling @ model.objective_hessian() @ scaling
    constraint = NonlinearConstraint(
        lambda z: model.constraints(scale * z),
        0.0,
        0.0,
        jac=lambda z: model.jacobian(scale * z) @ scaling,
        hess=lambda z, v: scaling @ model.constraint_hessian(scale * z, v) @ scaling,
    )

    def converged(state: OptimizeResult) -> bool:
        _, u = model.split(scale * state.x)
        infeasibility = model.infeasibility(state.constr[0], u)
        return max(infeasibility, model.optimality(state.lagrangian_grad / scale)) <= TOLERANCE

    def stop_when_converged(intermediate_result: OptimizeResult) -> None:
        if converged(intermediate_result):
            raise StopIteration

    def solve() -> Answer:
        result = minimize(
            lambda z: model.objective(scale * z),
            np.zeros(model.variables),
            jac=lambda z: scale * model.gradient(scale * z),
            hess=lambda z: hessian,
            constraints=constraint,
            method="trust-constr",
            callback=stop_when_converged,
            options={"gtol": 0.0, "initial_tr_radius": radius},
        )
        return Answer(scale * result.x, converged(result), result.nit, result.cg_niter)

    return solve
