"""Products with ∇²L from differences of its gradient: W v ≈ (∇L(x + εv, λ) − ∇L(x, λ)) / ε."""

import math

import numpy as np

from ..algebra import Csr, InPlaceOperator, Operator, OperatorLike, Product, Vector
from ..result import CannotEvaluate
from .nearby import NearbyGradient, shared_hessian
from .point import TINY_SYSTEM, Point
from .sparse_hessian import sparse_hessian

# The largest relative change of an entry of x. A product's is well above √eps: most entries
# move far less than the one that sets ε, and a PDE's Aᵀλ loses digits by cancellation.
_COLUMN_STEP, _PRODUCT_STEP = 3e-8, 1e-6  # for a column of W, and for a product [rounding]
_LONG_STEP = 1e-3  # for a gradient in single precision [rounding]
_NESTED_STEP = 1e-4  # and for one from differences [rounding]
_MOST_COLUMNS, _MOST_FACTORIZED = 100, 500  # the n up to which W is formed; to factorize [tuned]
_LONGER, _STEADY = 8, 0.01  # a step so many times longer must change a product so little [tuned]
_LEAST_SHARE = 1e-4  # an entry that can move less than this share of its step is fixed [rounding]
_LEAST_TYPICAL = 1e-3  # the least size that an entry of x counts as [tuned]


def difference_hessian(
    point: Point, typical: float, may_form: bool = True, checks_step: bool = False
) -> OperatorLike:
    """W at the point, for entries of x that count as at least `typical` in size.

    A small problem without a preconditioner takes about n products a step anyway. There the
    matrix is formed, which makes it exactly linear and symmetric, with a step for each variable.
    So is one that has the pattern of a sparse Jacobian's AᵀA, from a few differences.
    """
    may_form = may_form and point.space.ranks == 1 and not point.is_preconditioned_roughly
    if may_form and not checks_step and (matrix := grouped_hessian(point, typical)) is not None:
        return matrix
    is_formed = may_form and point.n <= (_MOST_FACTORIZED if point.is_factorized else _MOST_COLUMNS)
    step = _COLUMN_STEP if is_formed else _PRODUCT_STEP
    if checks_step and not _is_steady(point, typical, step):
        step = _LONG_STEP if _is_steady(point, typical, _LONG_STEP / _LONGER) else step
    product = _Differences(point, typical, step)
    operator = InPlaceOperator((point.n, point.n), product, product)
    if not is_formed:
        return operator
    halves = np.array([operator.matvec(unit) for unit in np.eye(point.n)]) / 2
    # Their asymmetry shows their error. Without it on the diagonal, a step would run along a flat
    # direction as far as that error happens to send it.
    is_free = np.isfinite(product.reach)
    return halves + halves.T + np.diag(is_free * (np.abs(halves - halves.T) @ is_free))


def grouped_hessian(point: Point, typical: float, is_sure: bool = False) -> Csr | None:
    """W as a sparse matrix, where that saves differences and may be factorized."""
    evaluator = point.evaluator
    if (
        not evaluator.automatic
        or point.is_preconditioned_roughly
        or point.total_size <= TINY_SYSTEM
    ):
        return None
    step = _NESTED_STEP if evaluator.structure.is_differenced else _COLUMN_STEP
    columns = _Differences(point, typical, step)
    product = InPlaceOperator((point.n, point.n), columns).matvec
    return sparse_hessian(point, product, columns.reach, is_sure)


def difference_product(point: Point, sizes: Vector) -> Product:
    """v -> W v, for entries of x that have these sizes whatever their values are."""
    product = _Differences(point, np.where(sizes > 0, sizes, 1.0), _PRODUCT_STEP)
    return InPlaceOperator((point.n, point.n), product).matvec  # type: ignore[no-any-return]


def measure_hessian(point: Point, may_form: bool = True) -> None:
    """Put differences in the place of a secant matrix, at this point only."""
    measured = difference_hessian(point, TypicalSize()(point), may_form, checks_step=True)
    source = shared_hessian(point, measured)
    point.forget("hessian_norm")
    point.hessian = Operator(source, (point.n, point.n), "hessian")


def _is_steady(point: Point, typical: float, step: float) -> bool:
    """Whether a product is much the same with this step and with a longer one."""
    v = point.space.probe(point.n) * np.maximum(np.abs(point.x), typical)
    image = np.empty(point.n)
    _Differences(point, typical, _LONGER * step)(v, image, 1.0, add=False)
    size = point.space.norm(image)
    _Differences(point, typical, step)(v, image, -1.0, add=True)
    return point.space.norm(image) <= _STEADY * size


class _Differences:
    """One gradient a product, or two where a bound is in the way."""

    def __init__(self, point: Point, typical: Vector | float, step: float) -> None:
        self._x, self._space, bounds = point.x, point.space, point.evaluator.bounds
        self._base, self._gradient = point.lagrangian_gradient, NearbyGradient(point)
        self.reach = step * np.maximum(np.abs(point.x), typical)  # how far each entry may move
        self._near = np.empty(0, dtype=np.intp)  # the entries near a bound
        self._inward = np.empty(0)  # for those entries: the sign away from the bound, 0 if fixed
        if bounds:
            below, above = point.x - bounds.lower, bounds.upper - point.x
            self._near = np.flatnonzero(np.minimum(below, above) < 2 * self.reach)
            below, above = below[self._near], above[self._near]
            reach, most = self.reach[self._near], np.maximum(below, above) / 2
            is_free = most > _LEAST_SHARE * reach
            self._inward = np.where(above >= below, 1.0, -1.0) * is_free
            self.reach[self._near] = np.where(is_free, np.minimum(reach, most), math.inf)

    def __call__(self, v: Vector, out: Vector, factor: float, add: bool) -> None:
        space = self._space
        length = space.max_norm(v / self.reach)  # 1/ε
        if not 0 < length < math.inf:
            difference, length = np.full(v.size, 0.0 if length == 0 else math.nan), 1.0
        else:
            difference = self._difference(v / length)
            if not math.isfinite(space.norm(difference)):  # the model's domain ends on that side
                length = -length
                difference = self._difference(v / length)
        (space.axpy if add else space.scale)(factor * length, difference, out)

    def _difference(self, step: Vector) -> Vector:
        """∇L(x + p) − ∇L(x − q), where p + q is the step and q its entries that face a bound."""
        near = step[self._near]
        backward = np.where(near * self._inward < 0, near, 0.0)
        step[self._near] = np.where(near * self._inward > 0, near, 0.0)
        behind = self._base
        if self._space.max_norm(backward):
            x = self._x.copy()
            x[self._near] -= backward
            behind = self._gradient_or_nan(x)
        if not self._space.max_norm(step):
            return self._base - behind
        step += self._x
        ahead = self._gradient_or_nan(step)
        with np.errstate(invalid="ignore"):
            ahead -= behind
        return ahead

    def _gradient_or_nan(self, x: Vector) -> Vector:
        try:
            return self._gradient(x)
        except CannotEvaluate:
            return np.full(x.size, math.nan)


class TypicalSize:
    """The size below which an entry of x is no guide to its units: ‖x‖∞ so far, within limits."""

    def __init__(self) -> None:
        self.largest = 0.0

    def __call__(self, point: Point) -> float:
        self.largest = max(self.largest, point.space.max_norm(point.x))
        return min(max(self.largest, _LEAST_TYPICAL), 1.0) if self.largest else 1.0
