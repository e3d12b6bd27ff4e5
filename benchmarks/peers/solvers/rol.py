"""ROL's composite-step SQP, matrix-free, with multigrid for its augmented systems.

ROL works in z = [y; v] with u = whiten(v), where the objective's Hessian is the identity.
"""

from typing import Any

import numpy as np
import pyrol
from pyrol.vectors import NumPyVector
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import MODELS, Model, SemilinearControl
from benchmarks.multigrid import VCycle
from benchmarks.peers.case import TOLERANCE, Answer, Case, Solve

MAX_SCHUR_ITERATIONS = 200
STALE = 1e-6  # relative change of the diagonal at which the hierarchy is rebuilt


class FastVector(NumPyVector):  # type: ignore[misc]
    """The stock vector clones its argument in `axpy`, and takes two passes to copy."""

    def axpy(self, factor: float, other: Any) -> None:
        self.array += factor * other.array

    def set(self, other: Any) -> None:
        self.array[:] = other.array

    def clone(self) -> "FastVector":
        return FastVector(np.zeros(self.array.size))


def _unscale(model: Model, z: Vector) -> Vector:
    """The map from z to x. It is symmetric, so it also takes gradients in x to gradients in z."""
    y, v = model.split(z)
    return np.concatenate([y, model.whiten(v)])


class Objective(pyrol.Objective):  # type: ignore[misc]
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.centre = np.concatenate([model.target, np.zeros(model.states)])

    def value(self, z: Any, tol: float) -> float:
        offset = z.array - self.centre
        return 0.5 * float(offset @ offset)

    def gradient(self, out: Any, z: Any, tol: float) -> None:
        np.subtract(z.array, self.centre, out=out.array)

    def hessVec(self, out: Any, direction: Any, z: Any, tol: float) -> None:
        out.array[:] = direction.array


class Constraint(pyrol.Constraint):  # type: ignore[misc]
    """The PDE. Derivatives are assembled once a point, however many products ROL asks for."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model
        self.preconditionings = 0
        self._point = np.full(model.variables, np.nan)
        self._multipliers = np.full(model.states, np.nan)
        self._c_y: Sparse = None
        self._c_u: Sparse = None
        self._hessian: Sparse = None
        self._cycle: VCycle | None = None
        self._cycle_diagonal = np.zeros(model.states)

    def _linearize(self, z: Vector) -> None:
        if np.array_equal(z, self._point):
            return
        self._point = z.copy()
        y, u = self.model.split(_unscale(self.model, z))
        self._c_y = self.model.state_jacobian(y, u)
        self._c_u = self.model.control_jacobian(y, u)
        self._hessian = None
        self._refresh_cycle()

    def _refresh_cycle(self) -> None:
        factor = self._c_y
        if isinstance(self.model, SemilinearControl):
            # The Schur complement is c_y² + I/α, which (c_y + I/√α)² matches for every α.
            factor = factor + sparse.eye_array(self.model.states) / np.sqrt(self.model.alpha)
        diagonal = factor.diagonal()
        if np.any(np.abs(diagonal - self._cycle_diagonal) > STALE * diagonal):
            self._cycle, self._cycle_diagonal = VCycle(factor.tocsr()), diagonal

    def value(self, out: Any, z: Any, tol: float) -> None:
        out.array[:] = self.model.constraints(_unscale(self.model, z.array))

    def applyJacobian(self, out: Any, direction: Any, z: Any, tol: float) -> None:
        self._linearize(z.array)
        out.array[:] = self._forward(direction.array)

    def applyAdjointJacobian(self, out: Any, adjoint: Any, z: Any, *rest: Any) -> None:
        self._linearize(z.array)
        out.array[:] = self._adjoint(adjoint.array)

    def applyAdjointHessian(
        self, out: Any, multipliers: Any, direction: Any, z: Any, tol: float
    ) -> None:
        model = self.model
        self._linearize(z.array)
        if self._hessian is None or not np.array_equal(multipliers.array, self._multipliers):
            self._multipliers = multipliers.array.copy()
            self._hessian = model.constraint_hessian(_unscale(model, z.array), self._multipliers)
        out.array[:] = _unscale(model, self._hessian @ _unscale(model, direction.array))

    def solveAugmentedSystem(self, v1: Any, v2: Any, b1: Any, b2: Any, z: Any, tol: float) -> Any:
        """Solve v1 + Aᵀv2 = b1, A v1 = b2 by conjugate gradients on the Schur complement AAᵀ.

        ROL's default, GMRES on the whole system, takes more cycles and orthogonalizes
        through Python calls.
        """
        self._linearize(z.array)
        v1.array[:], v2.array[:] = b1.array, 0.0
        residual = self._forward(b1.array) - b2.array
        goal = tol * np.hypot(b1.norm(), b2.norm())  # ROL's own stopping test
        if not np.isfinite(goal):  # ROL would loop for ever
            raise ArithmeticError("ROL's iterate is not finite")
        direction, previous = np.zeros_like(residual), 1.0
        for _ in range(MAX_SCHUR_ITERATIONS):
            if np.linalg.norm(residual) <= goal:
                break
            smoothed = self._precondition(residual)
            energy = float(residual @ smoothed)
            direction = smoothed + energy / previous * direction
            lifted = self._adjoint(direction)
            step = energy / float(lifted @ lifted)
            v1.array -= step * lifted
            v2.array += step * direction
            residual -= step * self._forward(lifted)
            previous = energy
        return pyrol.pyrol.std.vector_double_t()  # a residual history, used only for printing

    def _forward(self, direction: Vector) -> Vector:
        dy, dv = self.model.split(direction)
        product: Vector = self._c_y @ dy + self._c_u @ self.model.whiten(dv)
        return product

    def _adjoint(self, adjoint: Vector) -> Vector:
        return np.concatenate([self._c_y @ adjoint, self.model.whiten(self._c_u.T @ adjoint)])

    def _precondition(self, residual: Vector) -> Vector:
        assert self._cycle is not None
        self.preconditionings += 1
        return self._cycle(self._cycle(residual))


def _parameters(settings: dict[str, Any]) -> Any:
    parameters = pyrol.ParameterList()
    for name, value in settings.items():
        parameters[name] = _parameters(value) if isinstance(value, dict) else value
    return parameters


def _settings(model: Model) -> dict[str, Any]:
    size = float(np.linalg.norm(model.target))
    # A long first step overflows exp(u) in the inverse model, and ROL does not recover.
    radius = size if isinstance(model, SemilinearControl) else 0.03 * size
    return {
        "Step": {
            "Type": "Composite Step",
            "Composite Step": {
                "Initial Radius": radius,
                "Optimality System Solver": {
                    "Nominal Relative Tolerance": 1e-2,
                    "Fix Tolerance": True,
                },
                "Tangential Subproblem Solver": {
                    "Iteration Limit": 50,
                    "Relative Tolerance": 1e-2,
                },
            },
        },
        "Status Test": {
            # Both are absolute. Whitening magnifies the gradient about a hundredfold, and the
            # PDE's source is some thirty times the target.
            "Gradient Tolerance": 100 * TOLERANCE * size,
            "Constraint Tolerance": 30 * TOLERANCE * size,
            "Step Tolerance": 1e-14 * size,
            "Iteration Limit": 200,
        },
    }


def prepare(case: Case) -> Solve:
    model = MODELS[case.model](case.grid, case.dim)

    def solve() -> Answer:
        z, multipliers = FastVector(np.zeros(model.variables)), FastVector(np.zeros(model.states))
        objective, constraint = Objective(model), Constraint(model)
        problem = pyrol.Problem(objective, z)
        problem.addConstraint("PDE", constraint, multipliers)
        solver = pyrol.Solver(problem, _parameters(_settings(model)))
        solver.solve()
        state = solver.getAlgorithmState()
        converged = state.statusFlag.name == "EXITSTATUS_CONVERGED"
        return Answer(_unscale(model, z.array), converged, state.iter, constraint.preconditionings)

    return solve
