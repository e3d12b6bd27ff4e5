"""Several vectors side by side, so that each entry of a matrix is read once for all of them.

An entry of such an array holds one number of each vector, and is one SIMD value. A float64 array
is the case of one vector, so that one kernel serves both. This imports numba: go through `switch`.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from .jit import kernel, piece
from .numpy_kernels import Vector
from .team import partition, spread

Interleaved: TypeAlias = NDArray[Any]
Numbering: TypeAlias = tuple[NDArray[np.intp], Vector]  # each entry's place in a row; its factor

WIDTH = 4  # vectors [tuned]
BLOCK = np.dtype([("numbers", np.float64, WIDTH)])
AS_THEY_ARE: Numbering = np.empty(0, np.intp), np.empty(0)


def numbers_of(block: Interleaved) -> Vector:
    """A view with one more axis, for the vectors."""
    return block.view(np.float64).reshape(*block.shape, block.itemsize // 8)


@kernel
def interleave(rows: Vector, numbering: Numbering, numbers: Vector) -> None:
    """Vectors beyond the last row are zero."""
    spread(gather_rows, partition(len(numbers), numbers.size), (rows, numbering, numbers))


@kernel
def separate(rows: Vector, numbering: Numbering, numbers: Vector) -> None:
    spread(scatter_rows, partition(len(numbers), numbers.size), (rows, numbering, numbers))


@piece
def gather_rows(start: int, stop: int, rows: Vector, numbering: Numbering, numbers: Vector) -> None:
    places, factors = numbering
    for i in range(np.uint64(start), np.uint64(stop)):
        place = np.uint64(places[i]) if places.size else i
        factor = factors[i] if factors.size else 1.0
        for j in range(numbers.shape[1]):
            numbers[i, j] = factor * rows[j, place] if j < len(rows) else 0.0


@piece
def scatter_rows(
    start: int, stop: int, rows: Vector, numbering: Numbering, numbers: Vector
) -> None:
    places, factors = numbering
    for i in range(np.uint64(start), np.uint64(stop)):
        place = np.uint64(places[i]) if places.size else i
        factor = factors[i] if factors.size else 1.0
        for j in range(len(rows)):
            rows[j, place] = factor * numbers[i, j]


class Simd(numba.types.Type):  # type: ignore[misc]
    """So many float64 numbers as one value, which LLVM keeps in SIMD registers."""

    def __init__(self, count: int) -> None:
        super().__init__(f"Simd{count}")
        self.count, self.vector = count, ir.VectorType(ir.DoubleType(), count)

    def __reduce__(self) -> Any:
        return Simd, (self.count,)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.vector)


register_model(Simd)(_Model)


def width_of(array: Any) -> int:
    """The numbers in an entry of an array of this numba type."""
    if isinstance(array.dtype, numba.types.Record):
        return int(array.dtype.size // 8)
    return 2 if isinstance(array.dtype, numba.types.Complex) else 1


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    if kind.layout != "C":
        raise TypeError("expected a contiguous array")
    return context.make_array(kind)(context, builder, array).data


def _entry_type(array: Any) -> Any:
    """A lone number stays a float, so that LLVM can vectorize the loop around it."""
    return numba.float64 if width_of(array) == 1 else Simd(width_of(array))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    address = builder.gep(data_of(context, builder, array, arguments[0]), [arguments[1]], True)
    return builder.bitcast(address, context.get_value_type(_entry_type(array)).as_pointer())


def _entry(typing_context: Any, x: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _entry_type(x)(x, numba.uint64), generate


def _put(typing_context: Any, x: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return numba.void(x, numba.uint64, _entry_type(x)), generate


def _repeated(builder: Any, number: Any, like: Any) -> Any:
    if not isinstance(like.type, ir.VectorType):
        return number
    first = builder.insert_element(ir.Constant(like.type, None), number, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), like.type.count), None)
    return builder.shuffle_vector(first, first, zeros)


def _minus(typing_context: Any, total: Any, a: Any, value: Any) -> Any:
    """total − a · value, for a number a."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fsub(
            arguments[0], builder.fmul(_repeated(builder, *arguments[1:]), arguments[2])
        )

    return value(value, numba.float64, value), generate


def _over(typing_context: Any, value: Any, a: Any) -> Any:
    """value / a, for a number a."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fdiv(arguments[0], _repeated(builder, arguments[1], arguments[0]))

    return value(value, numba.float64), generate


entry: Callable[[Any, Any], Any] = intrinsic(_entry)
put: Callable[[Any, Any, Any], None] = intrinsic(_put)
minus: Callable[[Any, float, Any], Any] = intrinsic(_minus)
over: Callable[[Any, float], Any] = intrinsic(_over)
