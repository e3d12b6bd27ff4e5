"""Vectors, operators and bounds, on one process or many, and the checks of what users pass."""

from .box import BoundsLike, Box
from .checks import (
    EPSILON,
    ROUNDING,
    Vector,
    as_finite_vector,
    as_vector,
    check_choice,
    check_functions,
    check_integer,
    check_number,
)
from .communicator import Communicator, space_on, together
from .linear import InPlaceOperator, Operator, OperatorLike, Product
from .norms import gain
from .space import VectorSpace

__all__ = [
    "EPSILON",
    "ROUNDING",
    "BoundsLike",
    "Box",
    "Communicator",
    "InPlaceOperator",
    "Operator",
    "OperatorLike",
    "Product",
    "Vector",
    "VectorSpace",
    "as_finite_vector",
    "as_vector",
    "check_choice",
    "check_functions",
    "check_integer",
    "check_number",
    "gain",
    "space_on",
    "together",
]
