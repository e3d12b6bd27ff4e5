"""Operators, sparse matrices and arrays behind one checked interface."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..compiled import numpy_kernels
from ..compiled.switch import load_kernels
from .checks import as_real_array, as_vector
from .memory import new_vector
from .types import Csr, Indices, Vector

OperatorLike: TypeAlias = Any  # a LinearOperator, a sparse matrix or an array
Product: TypeAlias = Callable[[Vector], Vector]


InPlaceProduct: TypeAlias = Callable[[Vector, Vector, float, bool], None]


class InPlaceOperator(LinearOperator):  # type: ignore[misc]
    """A LinearOperator of our own, whose products the solvers take without copies.

    `apply` and `apply_transposed` are as in `Operator`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        apply: InPlaceProduct,
        apply_transposed: InPlaceProduct | None = None,
    ) -> None:
        super().__init__(np.float64, shape)
        self.apply, self.apply_transposed = apply, apply_transposed

    def _matvec(self, v: Any) -> Vector:
        out = new_vector(self.shape[0])
        self.apply(as_vector(v, None, "vector"), out, 1.0, False)
        return out

    def _rmatvec(self, v: Any) -> Vector:
        if self.apply_transposed is None:
            raise NotImplementedError("rmatvec is not defined")
        out = new_vector(self.shape[1])
        self.apply_transposed(as_vector(v, None, "vector"), out, 1.0, False)
        return out


class Operator:
    """A linear map B from the user, of which only `matvec` and `rmatvec` are ever used."""

    def __init__(self, source: OperatorLike, shape: tuple[int, int], name: str) -> None:
        self.shape, self.name = shape, name
        self.source = source
        self.matrix = None if hasattr(source, "matvec") else _as_matrix(source, shape, name)
        found = getattr(source, "shape", shape) if self.matrix is None else self.matrix.shape
        if tuple(found) != shape:
            raise ValueError(f"{name}: expected shape {shape}, got {tuple(found)}")
        compiled = load_kernels(
            "inexact_sqp.compiled.kernels", max(shape), getattr(self.matrix, "nnz", 0)
        )
        self._kernels = compiled or numpy_kernels
        self._diagonal: Vector | float | None = None  # if there is nothing else
        self._csr = None
        if self.matrix is not None and sparse.issparse(self.matrix):
            if self.matrix.format == "dia":
                self._diagonal = compressed(np.ascontiguousarray(self.matrix.data[0, : shape[0]]))
            elif compiled:
                self._csr = compiled.csr_arrays(self.matrix)

    @classmethod
    def of_diagonal(cls, entries: Vector, name: str) -> "Operator":
        """For products alone. A sparse matrix takes longer to make than a small one to apply."""
        shape = entries.size, entries.size
        operator = cls(SimpleNamespace(matvec=None), shape, name)
        operator._diagonal = compressed(np.ascontiguousarray(entries))
        return operator

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self.source, self.shape, self.name)  # a copy loads its own kernels

    def apply(self, v: Vector, out: Vector, factor: float = 1.0, add: bool = False) -> None:
        """out = factor·B v, or with `add`, out += factor·B v.

        `out` may be v itself for a preconditioner.
        """
        if isinstance(self.source, InPlaceOperator):
            self.source.apply(v, out, factor, add)
        elif self._diagonal is not None:
            self._multiply(factor, v, out, add)
        elif self._csr:
            self._kernels.product(factor, self._csr, v.copy() if v is out else v, out, add)
        else:
            is_opaque = self.matrix is None
            result = self._call("matvec", v, out.size) if is_opaque else _quietly(self.matrix, v)
            (self._kernels.axpy if add else self._kernels.scale)(factor, result, out)

    def apply_transposed(
        self, v: Vector, out: Vector, factor: float = 1.0, add: bool = False
    ) -> None:
        """The same for Bᵀ."""
        if isinstance(self.source, InPlaceOperator) and self.source.apply_transposed:
            self.source.apply_transposed(v, out, factor, add)
        elif self._diagonal is not None:
            self._multiply(factor, v, out, add)
        elif self._csr:
            self._kernels.transposed_product(factor, self._csr, self._column_blocks, v, out, add)
        else:
            is_opaque = self.matrix is None
            result = (
                self._call("rmatvec", v, out.size) if is_opaque else _quietly(self._transposed, v)
            )
            (self._kernels.axpy if add else self._kernels.scale)(factor, result, out)

    def matvec(self, v: Vector) -> Vector:
        """B v, in a new array."""
        out = new_vector(self.shape[0])
        self.apply(v, out)
        return out

    def rmatvec(self, v: Vector) -> Vector:
        """Bᵀ v, in a new array."""
        out = new_vector(self.shape[1])
        self.apply_transposed(v, out)
        return out

    def diagonal(self) -> Vector:
        """Of a matrix, ours or PETSc's."""
        if self.matrix is None:
            return np.asarray(self.source.diagonal())
        return np.asarray(
            self._kernels.diagonal(self._csr) if self._csr else self.matrix.diagonal()
        )

    def _multiply(self, factor: float, v: Vector, out: Vector, add: bool) -> None:
        if isinstance(self._diagonal, float):
            (self._kernels.axpy if add else self._kernels.scale)(factor * self._diagonal, v, out)
        else:
            self._kernels.multiply(factor, self._diagonal, v, out, add)

    @cached_property
    def _transposed(self) -> Any:
        assert self.matrix is not None
        return self.matrix.T

    @cached_property
    def _column_blocks(self) -> Any:
        return self._kernels.column_blocks(self._csr, self.shape[1])

    def _call(self, method: str, v: Vector, size: int) -> Vector:
        if not hasattr(self.source, method):
            raise self._lacks(method)
        try:
            result = getattr(self.source, method)(v.copy())  # it may overwrite its argument
        except (NotImplementedError, ValueError) as error:
            if not _raised_by_linear_operator(error):
                raise
            if isinstance(error, NotImplementedError):
                raise self._lacks(method) from None
            raise ValueError(f"{self.name}.{method}: expected shape ({size},); {error}") from None
        return as_vector(result, size, f"{self.name}.{method}")

    def _lacks(self, method: str) -> TypeError:
        return TypeError(f"{self.name}: expected an operator with {method}, got one without")


def entry_rows(matrix: Csr) -> Indices:
    """The row of each stored entry, or block."""
    return np.repeat(np.arange(matrix.indptr.size - 1, dtype=np.int32), np.diff(matrix.indptr))


def compressed(diagonal: Vector) -> Vector | float:
    """One number for a multiple of the identity, which then costs no memory traffic."""
    is_constant = diagonal.size and diagonal[0] == diagonal[-1] and (diagonal == diagonal[0]).all()
    return float(diagonal[0]) if is_constant else diagonal


def _quietly(matrix: Any, v: Vector) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):  # callers look for inf and NaN
        return matrix @ v


def _as_matrix(source: OperatorLike, shape: tuple[int, int], name: str) -> Any:
    """A float64 array, CSR matrix or (if it is just the main diagonal) DIA matrix."""
    if sparse.issparse(source):
        if source.dtype.kind not in "biuf":
            raise TypeError(f"{name}: expected real numbers, got {source.dtype}")
        is_diagonal = source.format == "dia" and list(source.offsets) == [0]
        if is_diagonal and shape[0] == shape[1] <= source.data.shape[1]:
            return source.astype(np.float64, copy=False)
        rows = source.reshape(1, -1) if source.ndim == 1 else source
        return sparse.csr_array(rows, dtype=np.float64)
    parts = source if isinstance(source, tuple | list) else ()
    is_blocks = any(sparse.issparse(part) or hasattr(part, "matvec") for part in parts)
    if source is None or callable(source) or hasattr(source, "solve") or is_blocks:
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
