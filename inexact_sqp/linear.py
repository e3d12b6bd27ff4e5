"""Operators, sparse matrices and arrays behind one checked interface."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .checks import Vector, as_real_array, as_vector
from .fast import load_kernels

OperatorLike: TypeAlias = Any  # a LinearOperator, a sparse matrix or an array
Product: TypeAlias = Callable[[Vector], Vector]


class Operator:
    """A linear map from the user, of which only `matvec` and `rmatvec` are ever used.

    Neither changes its argument. A result may be the user's buffer: it must not be written to,
    and it is valid only until the next product.
    """

    def __init__(self, source: OperatorLike, shape: tuple[int, int], name: str) -> None:
        self.shape, self.name = shape, name
        self._source = source
        self.matrix = None if hasattr(source, "matvec") else _as_matrix(source, shape, name)
        found = getattr(source, "shape", shape) if self.matrix is None else self.matrix.shape
        if tuple(found) != shape:
            raise ValueError(f"{name}: expected shape {shape}, got {tuple(found)}")
        self._diagonal: Vector | None = None
        self._kernels = None
        if self.matrix is None or not sparse.issparse(self.matrix):
            return
        if self.matrix.format == "dia":
            self._diagonal = self.matrix.diagonal()
        elif kernels := load_kernels("inexact_sqp.kernels", max(shape)):
            self._kernels = kernels
            self._csr = kernels.csr_arrays(self.matrix)

    def matvec(self, v: Vector) -> Vector:
        if self.matrix is None:
            return self._call("matvec", v, self.shape[0])
        if self._diagonal is not None:
            return self._diagonal * v
        if not self._kernels:
            return np.asarray(self.matrix @ v)
        out = np.empty(self.shape[0])
        self._kernels.product(self._csr, v, out)
        return out

    def rmatvec(self, v: Vector) -> Vector:
        if self.matrix is None:
            return self._call("rmatvec", v, self.shape[1])
        if self._diagonal is not None:
            return self._diagonal * v
        if not self._kernels:
            return np.asarray(self._transposed @ v)
        out = np.empty(self.shape[1])
        self._kernels.transposed_product(self._csr, self._column_blocks, v, out)
        return out

    @cached_property
    def _transposed(self) -> Any:
        assert self.matrix is not None
        return self.matrix.T

    @cached_property
    def _column_blocks(self) -> Any:
        assert self._kernels
        return self._kernels.column_blocks(self._csr, self.shape[1])

    def _call(self, method: str, v: Vector, size: int) -> Vector:
        missing = TypeError(f"{self.name}: expected an operator with {method}, got one without")
        if not hasattr(self._source, method):
            raise missing
        # Foreign code may overwrite its argument.
        argument = v if getattr(self._source, "keeps_argument", False) else v.copy()
        try:
            result = getattr(self._source, method)(argument)
        except (NotImplementedError, ValueError) as error:
            if not _raised_by_linear_operator(error):
                raise
            if isinstance(error, NotImplementedError):
                raise missing from None
            raise ValueError(f"{self.name}.{method}: expected shape ({size},); {error}") from None
        return as_vector(result, size, f"{self.name}.{method}")


def _as_matrix(source: OperatorLike, shape: tuple[int, int], name: str) -> Any:
    """A float64 array, CSR matrix or (if it is just the main diagonal) DIA matrix."""
    if sparse.issparse(source):
        if source.dtype.kind not in "biuf":
            raise TypeError(f"{name}: expected real numbers, got {source.dtype}")
        if source.format == "dia" and list(source.offsets) == [0] and shape[0] == shape[1]:
            return source.astype(np.float64, copy=False)
        rows = source.reshape(1, -1) if source.ndim == 1 else source
        return sparse.csr_array(rows, dtype=np.float64)
    if source is None or callable(source):
        raise TypeError(
            f"{name}: expected a LinearOperator, a sparse matrix or an array, "
            f"got {type(source).__name__}"
        )
    dense = as_real_array(source, name)
    is_line = dense.ndim < 2 and min(shape) <= 1 and dense.size == shape[0] * shape[1]
    return dense.reshape(shape) if is_line else dense


def _raised_by_linear_operator(error: Exception) -> bool:
    """Whether SciPy's wrapper raised the error, and not the user's function inside it."""
    frame = error.__traceback__
    while frame and (frame := frame.tb_next):
        if not frame.tb_frame.f_globals.get("__name__", "").startswith("scipy.sparse.linalg"):
            return False
    return True
