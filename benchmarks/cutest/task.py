"""A problem as the solvers meet it: from some start, in some units, with a limit on CPU time."""

import time
from dataclasses import dataclass

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.cutest.model import Model

PERTURBATION = 0.2


@dataclass(frozen=True)
class Variant:
    """A seed for a perturbed start (None: the collection's own), and factors on f and c."""

    seed: int | None = None
    f_scale: float = 1.0
    c_scale: float = 1.0

    def __str__(self) -> str:
        parts = [] if self.seed is None else [f"seed {self.seed}"]
        scales = {"f": self.f_scale, "c": self.c_scale}
        parts += [f"{name} × {scale:g}" for name, scale in scales.items() if scale != 1]
        return ", ".join(parts)


@dataclass(frozen=True)
class Answer:
    x: Vector
    success: bool  # the solver's own claim
    status: str
    iterations: int
    inner_iterations: int = 0


class Task:
    """The scaled functions, with dense derivatives."""

    def __init__(
        self, original: Model, variant: Variant, max_iterations: int, cpu_limit: float
    ) -> None:
        self._original, self.max_iterations = original, max_iterations
        self._f_scale, self._c_scale = variant.f_scale, variant.c_scale
        self.n, self.m = original.n, original.m
        self.lower, self.upper = original.lower, original.upper
        self.c_lower = variant.c_scale * original.c_lower
        self.c_upper = variant.c_scale * original.c_upper
        self.has_bounds = bool(np.isfinite([self.lower, self.upper]).any())
        self.x0 = original.x0.copy()
        if variant.seed is not None:
            noise = np.random.default_rng(variant.seed).uniform(-1, 1, self.n)
            moved = self.x0 + PERTURBATION * np.maximum(1, abs(self.x0)) * noise
            self.x0 = np.clip(moved, self.lower, self.upper)
        self.evaluations = 0
        self.cpu_limit = cpu_limit
        self.start_clock()

    def start_clock(self) -> None:
        self._started = time.process_time()

    @property
    def cpu_time(self) -> float:
        return time.process_time() - self._started

    @property
    def is_overdue(self) -> bool:
        return self.cpu_time > self.cpu_limit

    def objective(self, x: Vector) -> float:
        self.evaluations += 1
        return self._f_scale * self._original.values(x)[0]

    def constraints(self, x: Vector) -> Vector:
        return self._c_scale * self._original.values(x)[1]

    def gradient(self, x: Vector) -> Vector:
        return self._f_scale * self._original.gradient(x)

    def jacobian(self, x: Vector) -> Vector:
        return self._c_scale * self._original.jacobian(x)

    def hessian(self, x: Vector, multipliers: Vector, f_weight: float = 1.0) -> Vector:
        return self._original.hessian(x, self._c_scale * multipliers, self._f_scale * f_weight)
