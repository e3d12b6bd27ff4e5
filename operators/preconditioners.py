"""Block preconditioners for the primal-dual matrix of a PDE-constrained problem.

    [ W_yy  W_yu  c_yᵀ ] [ y ]   [ a ]
    [ W_uy  W_uu  c_uᵀ ] [ u ] = [ b ]
    [ c_y   c_u   0    ] [ λ ]   [ r ]

Both replace W_uu by the regularization R, drop W_yu, and cost one state and one adjoint cycle.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from inexact_sqp.checks import Vector
from inexact_sqp.linear import Operator, Product

from .multigrid import ReusedMultigrid


class StateSolves(Protocol):
    def solve(self, b: Vector) -> Vector: ...

    def solve_transposed(self, b: Vector) -> Vector: ...


@dataclass(frozen=True)
class own_solves:
    operator: Operator

    def solve(self, b: Vector) -> Vector:
        return self.operator.matvec(b).copy()

    def solve_transposed(self, b: Vector) -> Vector:
        return self.operator.rmatvec(b).copy()


@dataclass(frozen=True)
class Jacobian:
    """[c_y  c_u]."""

    state: Operator
    control: Operator

    def matvec(self, x: Vector) -> Vector:
        m = self.state.shape[0]
        return self.state.matvec(x[:m]) + self.control.matvec(x[m:])

    def rmatvec(self, v: Vector) -> Vector:
        return np.concatenate([self.state.rmatvec(v), self.control.rmatvec(v)])

    def split(self, v: Vector) -> tuple[Vector, Vector, Vector]:
        """The blocks (a, b, r) of a right-hand side."""
        m, k = self.control.shape
        return v[:m], v[m : m + k], v[m + k :]


def general(jacobian: Jacobian, solves: StateSolves, control_solve: Product) -> Product:
    """Drop W_yy too, which leaves a block-triangular matrix: adjoint, control, state.

    With exact solves the eigenvalues are 1 and those of R⁻¹ times the reduced Hessian, which do
    not depend on the mesh (Biros and Ghattas, 2005).
    """
    c_u = jacobian.control

    def product(v: Vector) -> Vector:
        a, b, r = jacobian.split(v)
        adjoint = solves.solve_transposed(a)
        u = control_solve(b - c_u.rmatvec(adjoint))
        y = solves.solve(r - c_u.matvec(u))
        return np.concatenate([y, u, adjoint])

    return product


def distributed_control(
    jacobian: Jacobian,
    state: Operator,
    hessian: Operator,
    multigrid: ReusedMultigrid,
    control_solve: Product,
) -> Product:
    """PRESB (Axelsson, Farouq and Neytcheva, 2016), for W_yy ≈ γ² S with S = c_u R⁻¹ c_uᵀ.

    Taking W_yy as γ² S + γ (c_y + c_yᵀ) lets the matrix factor through c_y + γ S. With exact
    solves the eigenvalues lie in [1/2, 1] for every mesh and every weight of R.
    """
    c_u, m = jacobian.control, state.shape[0]
    constant = np.zeros(hessian.shape[0])
    constant[:m] = 1
    observed = float(hessian.matvec(constant)[:m].sum())
    lumped = np.maximum(c_u.matvec(control_solve(c_u.rmatvec(constant[:m]))), 0)
    controlled = float(lumped.sum())
    gamma = math.sqrt(observed / controlled) if observed > 0 and controlled > 0 else 0.0
    assert state.matrix is not None
    gamma = math.copysign(gamma, np.sign(state.matrix.diagonal()).sum())  # for models with +Δ
    solves = multigrid.fit(state, gamma * lumped)

    def product(v: Vector) -> Vector:
        a, b, r = jacobian.split(v)
        adjoint = solves.solve_transposed(a - gamma * (r - c_u.matvec(control_solve(b))))
        y = solves.solve(r - c_u.matvec(control_solve(b - c_u.rmatvec(adjoint))))
        adjoint -= gamma * y
        return np.concatenate([y, control_solve(b - c_u.rmatvec(adjoint)), adjoint])

    return product
