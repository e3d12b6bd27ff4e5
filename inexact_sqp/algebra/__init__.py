"""Vectors, operators and bounds, on one process or many, and the checks of what users pass."""

from .box import BoundsLike, Box
from .checks import (
    EPSILON,
    ROUNDING,
    as_finite_vector,
    as_vector,
    check_choice,
    check_functions,
    check_integer,
    check_number,
)
from .colouring import colour_columns
from .communicator import Communicator, space_on, together
from .linear import InPlaceOperator, InPlaceProduct, Operator, OperatorLike, Product, compressed
from .memory import trim_heap
from .norms import gain, one_norm, two_norm
from .space import Pair, VectorSpace
from .types import Csr, Indices, Mask, Vector
