"""What a few products and values show of f and c around a point, variable by variable."""

import math
from functools import cached_property

import numpy as np

from ..algebra import Product, Vector
from .differences import difference_product
from .evaluator import Values
from .point import Point

_PROBES = 4  # random products that estimate the norms of all rows of an operator [tuned]
NEARBY = 1e-2  # the share of their sizes by which variables move, to compare values [tuned]


class Survey:
    """`sizes` and `rows` weight the variables and the rows. Call it with NumPy's errors off."""

    def __init__(self, point: Point) -> None:
        self.point, self.space = point, point.space
        self._latest: dict[str, tuple[Vector, Vector]] = {}

    @cached_property
    def ones(self) -> Vector:
        return np.ones(self.point.n)

    def row_norms(self, sizes: Vector) -> Vector:
        if not self.point.total_m:
            return np.empty(0)
        return self._norms("A", self.point.jacobian.matvec, sizes, self.point.m)

    def column_norms(self, rows: Vector) -> Vector:
        """Of A, with each row divided by its size. Rows of size zero are left out."""
        weights = np.where(rows > 0, 1 / rows, 0.0)
        return self._norms("Aᵀ", self.point.jacobian.rmatvec, weights, self.point.n)

    def hessian_norms(self, sizes: Vector) -> Vector:
        point = self.point
        is_given = point.evaluator.hessian_model is None  # a secant matrix is only a guess
        product = point.hessian.matvec if is_given else difference_product(point, sizes)
        return self._norms("W", product, sizes, point.n)

    def terms_of_f(self, sizes: Vector) -> Vector:
        """The change of f's quadratic model that each variable accounts for."""
        return np.asarray(sizes * np.fmax(self.slopes, self.hessian_norms(sizes)))

    @cached_property
    def slopes(self) -> Vector:
        """|∇f|."""
        point = self.point
        gradient = point.lagrangian_gradient - point.jacobian.rmatvec(point.multipliers)
        z = point.bound_multipliers
        return np.abs(gradient if z is None else gradient - z)

    @cached_property
    def distance(self) -> Vector:
        """Of each row from its nearest bound."""
        c, sides = self.point.raw_c, self.point.evaluator.constraint_bounds
        distance = np.minimum(abs(c - sides.lower), abs(c - sides.upper)) if sides else abs(c)
        return np.where(distance < math.inf, distance, 0.0)

    def nearby(self, sizes: Vector) -> Values:
        """After a short random move, which stays clear of the bounds."""
        point = self.point
        move = NEARBY * sizes * self.space.probe(point.n)
        if bounds := point.evaluator.bounds:
            below, above = (bounds.lower - point.x) / 2, (bounds.upper - point.x) / 2
            is_blocked = np.where(above > -below, move < below, move > above)
            move = np.clip(np.where(is_blocked, -move, move), below, above)
        point.evaluator.poll()
        return point.evaluator.values(point.x + move)

    def change(self, sizes: Vector, size_of_f: float, rows: Vector) -> float:
        """The largest relative change of f or of a row, over such a move."""
        point, values = self.point, self.nearby(sizes)
        changes = np.abs(np.append(values.raw_c - point.raw_c, values.f - point.f))
        shares = changes[changes > 0] / np.append(rows, size_of_f)[changes > 0]
        return self.space.max_norm(shares) if values.is_finite else math.inf

    def _norms(self, name: str, product: Product, weights: Vector, size: int) -> Vector:
        """Those of the rows of B diag(weights), after Bradley and Murray (2011)."""
        space, norms = self.space, np.zeros(size)
        if name in self._latest and not space.max_norm(weights - self._latest[name][0]):
            return self._latest[name][1]
        if not space.max_norm(weights):
            return norms
        is_exact = space.total(weights.size) <= _PROBES
        probes = (
            space.coordinates(weights.size) if is_exact else space.probes(_PROBES, weights.size)
        )
        for probe in probes:
            self.point.evaluator.poll()
            norms = np.hypot(norms, product(weights * probe))
        self._latest[name] = weights, norms if is_exact else norms / math.sqrt(_PROBES)
        return self._latest[name][1]
