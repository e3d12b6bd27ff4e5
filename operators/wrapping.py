"""Our own products, dressed as SciPy LinearOperators."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from inexact_sqp.checks import as_vector
from inexact_sqp.linear import OperatorLike, Product


def linear_operator(
    shape: tuple[int, int], matvec: Product, rmatvec: Product | None = None
) -> OperatorLike:
    """Wrap functions that take flat float64 vectors and do not write to them."""

    def flat(product: Product) -> Product:
        return lambda v: product(as_vector(v, None, "vector"))

    operator = LinearOperator(shape, flat(matvec), rmatvec and flat(rmatvec), dtype=np.float64)
    operator.keeps_argument = True  # spares the solver a defensive copy
    return operator
