"""Sixteen float64 numbers as one value in kernels, which LLVM keeps in SIMD registers.

numba will not vectorize a loop that reads x[columns[k]], so the sliced kernels say it outright.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)


class _Lanes(numba.types.Type):  # type: ignore[misc]
    pass


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_Lanes)(_Model)
_KIND = _Lanes("Lanes")


def _zeros(typing_context: Any) -> Any:
    return _KIND(), lambda *_: ir.Constant(_VECTOR, None)


def _load(typing_context: Any, array: Any, first: Any) -> Any:
    """array[first : first + LANES], of float32 or float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(_data(context, builder, array, arguments[0]), [arguments[1]])
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        values = builder.load(builder.bitcast(address, stored.as_pointer()), align=4)
        return values if stored == _VECTOR else builder.fpext(values, _VECTOR)

    return _KIND(array, numba.uint64), generate


def _gather(typing_context: Any, x: Any, indices: Any, first: Any) -> Any:
    """x[indices[first : first + LANES]]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = ir.Constant(_VECTOR, None)
        for lane, address in enumerate(_addresses(context, builder, signature, arguments)):
            values = builder.insert_element(values, builder.load(address), _INT(lane))
        return values

    return _KIND(x, indices, numba.uint64), generate


def _scatter(typing_context: Any, x: Any, indices: Any, first: Any, values: Any) -> Any:
    """x[indices[first : first + LANES]] = values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_element(arguments[3], _INT(lane)), address)

    return numba.void(x, indices, numba.uint64, values), generate


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[:2], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _KIND(a, b, c), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    x, indices = (_data(context, builder, signature.args[i], arguments[i]) for i in (0, 1))
    indices = builder.gep(indices, [arguments[2]])
    offsets = [builder.load(builder.gep(indices, [_INT(lane)])) for lane in range(LANES)]
    return [builder.gep(x, [builder.zext(offset, ir.IntType(64))]) for offset in offsets]


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    if kind.layout != "C":
        raise TypeError("expected a contiguous array")
    return context.make_array(kind)(context, builder, array).data


zeros: Callable[[], Any] = intrinsic(_zeros)
load: Callable[[Any, Any], Any] = intrinsic(_load)
gather: Callable[[Any, Any, Any], Any] = intrinsic(_gather)
scatter: Callable[[Any, Any, Any, Any], None] = intrinsic(_scatter)
multiply_add: Callable[[Any, Any, Any], Any] = intrinsic(_multiply_add)
