"""Vectors, operators and bounds, on one process or many, and the checks of what users pass."""

from .box import BoundsLike, Box
from .checks import ASSEMBLY, EPSILON, ROUNDING
from .colouring import colour_columns
from .linear import (
    InPlaceOperator,
    InPlaceProduct,
    Operator,
    OperatorLike,
    Product,
    compressed,
    entry_rows,
)
from .memory import new_like, new_vector, recycling, trim_heap
from .norms import gain, one_norm, two_norm
from .space import Pair, VectorSpace
from .types import Csr, Indices, Mask, Vector
