"""The units in which a solve works: x = D x̂ and c = R ĉ, so that λ̂ = R λ and ẑ = D z.

D and R are diagonal, and their entries are powers of two, so no conversion rounds.
"""

from dataclasses import dataclass

import numpy as np

from ..algebra import Box, InPlaceOperator, InPlaceProduct, Operator, Vector

_MOST_EXPONENT = 400  # of two in a unit, so that the product of two units is a float [cap]


@dataclass(frozen=True)
class Units:
    """None stands for ones, and costs nothing."""

    x: Vector | None = None
    rows: Vector | None = None

    def __bool__(self) -> bool:
        return self.x is not None or self.rows is not None

    def times(self, other: "Units") -> "Units":
        def product(mine: Vector | None, theirs: Vector | None) -> Vector | None:
            return mine if theirs is None else power_of_two(times(theirs, mine))

        return Units(product(self.x, other.x), product(self.rows, other.rows))

    def jacobian(self, given: Operator) -> Operator:
        return scaled(inverse(self.rows), given, self.x)

    def hessian(self, given: Operator) -> Operator:
        return scaled(self.x, given, self.x)


def power_of_two(sizes: Vector) -> Vector:
    exponents = np.clip(np.rint(np.log2(sizes)), -_MOST_EXPONENT, _MOST_EXPONENT)
    return np.asarray(np.ldexp(1.0, exponents.astype(np.intc)))


def times(v: Vector, unit: Vector | None) -> Vector:
    """v itself where there is no unit."""
    if unit is None:
        return v
    with np.errstate(over="ignore"):
        return v * unit


def over(v: Vector, unit: Vector | None) -> Vector:
    return times(v, inverse(unit))


def inverse(unit: Vector | None) -> Vector | None:
    return None if unit is None else 1 / unit


def box_over(box: Box, unit: Vector | None) -> Box:
    return box if unit is None else Box(over(box.lower, unit), over(box.upper, unit))


class Scaled(Operator):
    """diag(left) · given · diag(right)."""

    def __init__(self, left: Vector | None, given: Operator, right: Vector | None) -> None:
        products = _product(right, given.apply, left), _product(left, given.apply_transposed, right)
        super().__init__(InPlaceOperator(given.shape, *products), given.shape, given.name)
        self.given = given


def scaled(left: Vector | None, given: Operator, right: Vector | None) -> Operator:
    return given if left is None and right is None else Scaled(left, given, right)


def _product(first: Vector | None, apply: InPlaceProduct, last: Vector | None) -> InPlaceProduct:
    def scaled_apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        v = times(v, first)
        if last is None:
            return apply(v, out, factor, add)
        apply(v, image := np.empty_like(out) if add else out, factor, False)
        with np.errstate(over="ignore", invalid="ignore"):  # callers look for inf and NaN
            image *= last
            if add:
                out += image
        return None

    return scaled_apply
