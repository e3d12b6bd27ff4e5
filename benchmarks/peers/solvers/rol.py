"""ROL's composite-step SQP, matrix-free, with multigrid for its augmented systems.

ROL works in z = [y; v] with u = whiten(v), where the objective's Hessian is the identity. Its
inner product gives the target a length of one, since ROL has absolute thresholds for rounding.
"""

from typing import Any

import numpy as np
import pyrol
from pyrol.vectors import NumPyVector
from scipy.linalg import blas

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import MODELS, Model, SemilinearControl
from benchmarks.peers.case import TOLERANCE, Answer, Case, Solve
from benchmarks.peers.solvers.augmented import C_SCALE, Augmented, ComplexShift, RecycledSchur

MAX_ITERATIONS = 100


class WeightedVector(NumPyVector):  # type: ignore[misc]
    """The stock vector also clones its argument in `axpy`, and takes two passes to copy."""

    def __init__(self, size: int, weight: float) -> None:
        # ROL clones a hundred vectors a step, and pyrol's wrapper inspects the class for each.
        pyrol.Vector.__base__.__init__(self)
        self.array, self.weight = np.zeros(size), weight

    def dot(self, other: Any) -> float:
        return self.weight * float(self.array @ other.array)

    def axpy(self, factor: float, other: Any) -> None:
        blas.daxpy(other.array, self.array, a=factor)

    def set(self, other: Any) -> None:
        self.array[:] = other.array

    def clone(self) -> "WeightedVector":
        return WeightedVector(self.array.size, self.weight)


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
        return float(0.5 * z.weight * (offset @ offset))

    def gradient(self, out: Any, z: Any, tol: float) -> None:
        np.subtract(z.array, self.centre, out=out.array)

    def hessVec(self, out: Any, direction: Any, z: Any, tol: float) -> None:
        out.set(direction)


class Constraint(pyrol.Constraint):  # type: ignore[misc]
    """C_SCALE times the PDE. Derivatives are assembled once a point, however often ROL asks."""

    def __init__(self, model: Model, system: Augmented) -> None:
        super().__init__()
        self.model, self.system = model, system
        self._point = np.full(model.variables, np.nan)
        self._multipliers = np.full(model.states, np.nan)
        self._hessian: Sparse = None
        self._solved: tuple[Vector, Vector, Vector, Vector] | None = None

    def _linearize(self, z: Any) -> None:
        if np.array_equal(z.array, self._point):
            return
        if not np.isfinite(z.array).all():  # ROL would loop for ever
            raise ArithmeticError("ROL's iterate is not finite")
        self._point, self._hessian, self._solved = z.array.copy(), None, None
        self.system.move(*self.model.split(_unscale(self.model, z.array)))

    def value(self, out: Any, z: Any, tol: float) -> None:
        y, v = self.model.split(z.array)
        np.multiply(C_SCALE, self.model.residual(y, self.model.whiten(v)), out=out.array)

    def applyJacobian(self, out: Any, direction: Any, z: Any, tol: float) -> None:
        self._linearize(z)
        np.multiply(C_SCALE, self.system.forward(direction.array), out=out.array)

    def applyAdjointJacobian(self, out: Any, adjoint: Any, z: Any, *rest: Any) -> None:
        self._linearize(z)
        np.multiply(C_SCALE, self.system.adjoint(adjoint.array), out=out.array)

    def applyAdjointHessian(
        self, out: Any, multipliers: Any, direction: Any, z: Any, tol: float
    ) -> None:
        model = self.model
        self._linearize(z)
        if self._hessian is None or not np.array_equal(multipliers.array, self._multipliers):
            self._multipliers = multipliers.array.copy()
            x = _unscale(model, z.array)
            self._hessian = model.constraint_hessian(x, C_SCALE * self._multipliers)
        out.array[:] = _unscale(model, self._hessian @ _unscale(model, direction.array))

    def solveAugmentedSystem(self, v1: Any, v2: Any, b1: Any, b2: Any, z: Any, tol: float) -> Any:
        """ROL solves for the multipliers of an accepted point twice, so the last solve is kept."""
        self._linearize(z)
        sides = b1.array, b2.array / C_SCALE
        if not (self._solved and all(map(np.array_equal, sides, self._solved))):
            self._solved = sides[0].copy(), sides[1], *self.system.solve(*sides)
        v1.array[:], v2.array[:] = self._solved[2], self._solved[3] / C_SCALE
        return pyrol.pyrol.std.vector_double_t()  # a residual history, used only for printing


class CommonTest(pyrol.unsupported.StatusTest):  # type: ignore[misc]
    """The residuals that the other peers stop on. ROL's own are absolute, and whitened."""

    def __init__(self, model: Model, z: WeightedVector) -> None:
        super().__init__()
        self.model, self.z = model, z
        self.is_met = False

    def check(self, state: Any) -> bool:
        """Whether to go on."""
        model = self.model
        if state.iter:  # ROL stores no residuals at the start
            u = model.whiten(model.split(self.z.array)[1])
            l_y, l_v = model.split(state.gradientVec.array)
            gradient = np.concatenate([l_y, model.regularization @ model.whiten(l_v)])
            infeasibility = model.infeasibility(state.constraintVec.array, u) / C_SCALE
            self.is_met = infeasibility <= TOLERANCE and model.optimality(gradient) <= TOLERANCE
        return not self.is_met and state.iter < MAX_ITERATIONS


def _parameters(settings: dict[str, Any]) -> Any:
    parameters = pyrol.ParameterList()
    for name, value in settings.items():
        parameters[name] = _parameters(value) if isinstance(value, dict) else value
    return parameters


def _settings(model: Model) -> dict[str, Any]:
    step = {
        "Initial Radius": 1.0,
        # In the inverse model, negative curvature leads to steps that overflow exp(u), and
        # Gauss-Newton takes less than half the iterations.
        "Use Constraint Hessian": isinstance(model, SemilinearControl),
        "Tangential Subproblem Solver": {"Relative Tolerance": 1e-2},
    }
    return {"Step": {"Type": "Composite Step", "Composite Step": step}}


def prepare(case: Case) -> Solve:
    model = MODELS[case.model](case.grid, case.dim)

    def solve() -> Answer:
        weight = 1 / float(model.target @ model.target)
        z, multipliers = (WeightedVector(n, weight) for n in (model.variables, model.states))
        system = (
            ComplexShift(model) if isinstance(model, SemilinearControl) else RecycledSchur(model)
        )
        objective, constraint = Objective(model), Constraint(model, system)
        problem = pyrol.Problem(objective, z)
        problem.addConstraint("PDE", constraint, multipliers)
        solver, test = pyrol.Solver(problem, _parameters(_settings(model))), CommonTest(model, z)
        solver.solve(test, False)  # in place of ROL's test
        outer = solver.getAlgorithmState().iter
        return Answer(_unscale(model, z.array), test.is_met, outer, system.iterations)

    return solve
