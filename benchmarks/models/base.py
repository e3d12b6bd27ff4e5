"""What the reference models have in common."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.multigrid import EXACT, EllipticSolver


class Model(ABC):
    """Minimize ½ ‖y − target‖² + ½ uᵀ regularization u subject to c(y, u) = 0, in x = [y; u].

    The cell volume is divided out of f and c, which keeps their entries of order one as the
    peers expect. `weight * objective(x)` is the value that `OPTIMA` lists.
    """

    linear_in_state = False
    bounds: tuple[Vector, Vector] | None = None  # on x

    def __init__(self, weight: float, target: Vector, regularization: Sparse) -> None:
        self.weight = weight
        self.target = target
        self.regularization = regularization
        self.states = target.size
        self.variables = target.size + regularization.shape[0]
        self.start = np.zeros(self.variables)

    def split(self, x: Vector) -> tuple[Vector, Vector]:
        return x[: self.states], x[self.states :]

    def objective(self, x: Vector) -> float:
        y, u = self.split(x)
        misfit = y - self.target
        return 0.5 * float(misfit @ misfit + u @ (self.regularization @ u))

    def gradient(self, x: Vector) -> Vector:
        y, u = self.split(x)
        return np.concatenate([y - self.target, self.regularization @ u])

    def constraints(self, x: Vector) -> Vector:
        return self.residual(*self.split(x))

    def jacobian(self, x: Vector) -> Sparse:
        y, u = self.split(x)
        return sparse.hstack([self.state_jacobian(y, u), self.control_jacobian(y, u)], format="csr")

    def objective_hessian(self) -> Sparse:
        return sparse.block_diag([sparse.eye_array(self.states), self.regularization], format="csr")

    def adjoint(self, y: Vector, u: Vector, f_y: Vector) -> Vector:
        """To rounding error. `ArithmeticError` if the solve fails."""
        return EllipticSolver().solve(self.state_jacobian(y, u), -f_y, EXACT)

    def infeasibility(self, residual: Vector, u: Vector) -> float:
        """The norm of a PDE residual relative to that of the PDE's right-hand side."""
        return float(np.linalg.norm(residual)) / (float(np.linalg.norm(self.source(u))) or 1.0)

    def optimality(self, gradient: Vector) -> float:
        """The norm of a Lagrangian or reduced gradient relative to ‖∇f‖ at x = 0."""
        return float(np.linalg.norm(gradient) / np.linalg.norm(self.target))

    def projected(self, u: Vector, gradient: Vector) -> Vector:
        """A reduced gradient, less what the bounds on u hold back of a step along it."""
        if self.bounds is None:
            return gradient
        lower, upper = (self.split(side)[1] for side in self.bounds)
        cost = self.regularization.diagonal()
        return np.asarray(np.clip(gradient, cost * (u - upper), cost * (u - lower)))

    @abstractmethod
    def source(self, u: Vector) -> Vector:
        """The right-hand side of the PDE."""

    @abstractmethod
    def residual(self, y: Vector, u: Vector) -> Vector:
        """c(y, u)."""

    @abstractmethod
    def state_jacobian(self, y: Vector, u: Vector) -> Sparse:
        """∂c/∂y, which is symmetric positive definite."""

    @abstractmethod
    def control_jacobian(self, y: Vector, u: Vector) -> Sparse:
        """∂c/∂u."""

    @abstractmethod
    def control_adjoint(self, y: Vector, u: Vector, adjoint: Vector) -> Vector:
        """(∂c/∂u)ᵀ adjoint, without the cost of assembly."""

    @abstractmethod
    def constraint_hessian(self, x: Vector, multipliers: Vector) -> Sparse:
        """The Hessian of multipliersᵀc."""

    @abstractmethod
    def whiten(self, v: Vector) -> Vector:
        """regularization^(−1/2) v. With u = whiten(v) the control cost is ½ ‖v‖²."""
