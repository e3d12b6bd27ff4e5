"""The merit function of every driver: φ(x) = f(x) + μᵀc(x) + π ‖c(x)‖."""

import math
from dataclasses import dataclass
from typing import Literal

from ..algebra import Vector, VectorSpace
from ..evaluation import Values


@dataclass(frozen=True)
class Merit:
    """An exact penalty function, in the ℓ2, ℓ1 or (with `weights`) weighted norm.

    With "square", π ‖c‖₂² takes the norm's place, which makes φ the augmented Lagrangian.
    """

    space: VectorSpace
    penalty: float
    norm: Literal["l2", "l1", "square"] = "l2"
    weights: Vector | None = None
    multipliers: Vector | None = None

    def __call__(self, values: Values) -> float:
        """φ, and inf where f or c is not finite, so that a search backs away from there."""
        return values.f + self.constraint_terms(values.c) if values.is_finite else math.inf

    def constraint_terms(self, c: Vector) -> float:
        weighted = c if self.weights is None else self.weights * c
        size = self.space.sum_norm(weighted) if self.norm == "l1" else self.space.norm(weighted)
        if self.norm == "square":
            size *= size
        linear = 0.0 if self.multipliers is None else self.space.dot(self.multipliers, c)
        return linear + self.penalty * size
