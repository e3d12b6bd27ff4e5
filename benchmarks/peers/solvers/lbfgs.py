"""Adjoint L-BFGS: SciPy's L-BFGS-B on the control, with the state eliminated by PDE solves."""

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from benchmarks.arrays import Vector
from benchmarks.models import MODELS, Model
from benchmarks.models.state import solve_state
from benchmarks.multigrid import EllipticSolver
from benchmarks.peers.case import TOLERANCE, Answer, Case, Solve

MEMORY = 100  # halves the iterations on the inverse model; unused pairs are never touched
FORCING = 0.3  # accuracy of the PDE solves, relative to the current reduced gradient
LOOSEST = 1e-3


class ReducedObjective:
    """f(y(u), u) and its gradient in the variable v, where u = whiten(unit·v).

    In v the Hessian is the identity plus a compact operator, so the number of iterations does not
    grow with the mesh. State and adjoint are warm-started and share one multigrid hierarchy.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.solver = EllipticSolver()
        self.x = np.zeros(model.variables)
        self.adjoint = np.zeros(model.states)
        self.optimality = np.inf
        self.accuracy = LOOSEST
        self.unit = 1.0

    def __call__(self, v: Vector) -> tuple[float, Vector]:
        model = self.model
        self.accuracy = min(self.accuracy, max(FORCING * self.optimality, 0.1 * TOLERANCE))
        u = model.whiten(self.unit * v)
        y, _ = solve_state(model, u, model.split(self.x)[0], self.accuracy, self.solver)
        self.x = np.concatenate([y, u])

        f_y, f_u = model.split(model.gradient(self.x))
        c_y = model.state_jacobian(y, u)
        defect = f_y + c_y @ self.adjoint
        reduction = self.accuracy / max(model.optimality(defect), self.accuracy)
        self.adjoint -= self.solver.solve(c_y, defect, reduction)

        gradient = f_u + model.control_adjoint(y, u, self.adjoint)
        self.optimality = model.optimality(model.projected(u, gradient))
        # The adjoint term cancels the state solve's error to first order. Without it the line
        # search would need far more accurate solves.
        value = model.objective(self.x) + float(self.adjoint @ model.residual(y, u))
        return value, self.unit * model.whiten(gradient)


def prepare(case: Case) -> Solve:
    model = MODELS[case.model](case.grid, case.dim)
    bounds = None
    if model.bounds:  # these models' whitening is diagonal
        factors = model.whiten(np.ones(model.states))
        bounds = Bounds(*(model.split(side)[1] / factors for side in model.bounds))

    def solve() -> Answer:
        reduced = ReducedObjective(model)
        if bounds is None:
            # SciPy's first step has length one, which can put exp(u) beyond any PDE solve.
            # In this unit it is Polyak's step for f ≥ 0. Later steps do not depend on the unit.
            value, gradient = reduced(np.zeros(model.states))
            reduced.unit = value / float(np.linalg.norm(gradient))

        def stop_when_converged(intermediate_result: OptimizeResult) -> None:
            if reduced.optimality <= TOLERANCE:
                raise StopIteration

        result = minimize(
            reduced,
            np.zeros(model.states),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=stop_when_converged,
            options={"maxcor": MEMORY, "ftol": 0.0, "gtol": 0.0, "maxiter": 5000},
        )
        converged = reduced.optimality <= TOLERANCE
        return Answer(reduced.x, converged, result.nit, reduced.solver.iterations)

    return solve
