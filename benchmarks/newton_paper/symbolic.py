"""A test problem from its formulas, differentiated by CasADi."""

from typing import Any

import casadi
import numpy as np

from benchmarks.arrays import Vector
from benchmarks.cutest.model import Model


class Symbolic(Model):
    """Minimize f subject to c = 0, both expressions in the symbols x."""

    def __init__(self, name: str, x: Any, f: Any, c: Any, x0: Vector) -> None:
        self.name, self.x0 = name, x0
        self.n, self.m = x.numel(), c.numel()
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        self.c_lower = self.c_upper = np.zeros(self.m)
        multipliers, f_weight = casadi.SX.sym("multipliers", self.m), casadi.SX.sym("weight")
        hessian, _ = casadi.hessian(f_weight * f + casadi.dot(multipliers, c), x)
        self._values = casadi.Function("values", [x], [f, c])
        self._gradient = casadi.Function("gradient", [x], [casadi.gradient(f, x)])
        self._jacobian = casadi.Function("jacobian", [x], [casadi.jacobian(c, x)])
        self._hessian = casadi.Function("hessian", [x, multipliers, f_weight], [hessian])

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._values(x)
        return float(f), np.ravel(c.full())

    def gradient(self, x: Vector) -> Vector:
        return np.ravel(self._gradient(x).full())

    def jacobian(self, x: Vector) -> Vector:
        return np.asarray(self._jacobian(x).full())

    def hessian(self, x: Vector, multipliers: Vector, f_weight: float = 1.0) -> Vector:
        return np.asarray(self._hessian(x, multipliers, f_weight).full())
