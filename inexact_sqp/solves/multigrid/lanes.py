"""Sixteen entries of an array as one SIMD value: numbers, pairs, or those of interleaved vectors.

numba will not vectorize a loop that reads x[columns[k]], so the sliced kernels say it outright.
Arrays of pairs are complex, but only as storage: nothing here is complex arithmetic.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...compiled.interleaved import Simd, data_of, width_of

Pairs: TypeAlias = NDArray[np.complexfloating]

LANES = 16
_DOUBLE, _INT = ir.DoubleType(), ir.IntType(32)


def _lanes_of(array: Any) -> Simd:
    return Simd(width_of(array) * LANES)


def _zeros(typing_context: Any, like: Any) -> Any:
    kind = _lanes_of(like)
    return kind(like), lambda *_: ir.Constant(kind.vector, None)


def _load(typing_context: Any, array: Any, first: Any) -> Any:
    """array[first : first + LANES], which may be in single precision."""
    kind, is_single = _lanes_of(array), array.dtype in (numba.float32, numba.complex64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(data_of(context, builder, array, arguments[0]), [arguments[1]])
        stored = ir.VectorType(ir.FloatType(), kind.vector.count) if is_single else kind.vector
        values = builder.load(builder.bitcast(address, stored.as_pointer()), align=4)
        return builder.fpext(values, kind.vector) if is_single else values

    return kind(array, numba.uint64), generate


def _gather(typing_context: Any, x: Any, indices: Any, first: Any) -> Any:
    """x[indices[first : first + LANES]]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        parts = [builder.load(address, align=8) for address in addresses]
        while len(parts) > 1:
            joined = range(2 * parts[0].type.count)
            parts = [_pick(builder, joined, *parts[k : k + 2]) for k in range(0, len(parts), 2)]
        return parts[0]

    return _lanes_of(x)(x, indices, numba.uint64), generate


def _scatter(typing_context: Any, x: Any, indices: Any, first: Any, values: Any) -> Any:
    """x[indices[first : first + LANES]] = values."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, signature, arguments)):
            own = range(lane * width_of(x), (lane + 1) * width_of(x))
            builder.store(_pick(builder, own, arguments[3]), address, align=8)

    return numba.void(x, indices, numba.uint64, values), generate


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a · b + c, entry by entry. A number multiplies all numbers of an entry."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factors = [k * a.count // b.count for k in range(b.count)]
        first = _pick(builder, factors, arguments[0])
        product = builder.fmul(first, arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return c(a, b, c), generate


def _uncoupled(typing_context: Any, coupling: Any, b: Any) -> Any:
    """For each pair (p, q), the solution x of [[1, p], [q, 1]] x = b. Other entries stay."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if b.count != coupling.count:
            return arguments[1]
        swapped = _pick(builder, [k ^ 1 for k in range(2 * LANES)], arguments[1])
        p, q = (_pick(builder, range(half, 2 * LANES, 2), arguments[0]) for half in (0, 1))
        ones = ir.Constant(p.type, [1.0] * LANES)
        factors = builder.fdiv(ones, builder.fsub(ones, builder.fmul(p, q)))
        adjugate = builder.fsub(arguments[1], builder.fmul(arguments[0], swapped))
        return builder.fmul(adjugate, _pick(builder, [k // 2 for k in range(2 * LANES)], factors))

    return b(coupling, b), generate


def _pick(builder: Any, places: Any, first: Any, second: Any = None) -> Any:
    """The entries at these places of two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(_INT, len(places)), list(places))
    return builder.shuffle_vector(first, first if second is None else second, mask)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    x, indices = (data_of(context, builder, signature.args[i], arguments[i]) for i in (0, 1))
    entry = ir.VectorType(_DOUBLE, width_of(signature.args[0])).as_pointer()
    indices = builder.gep(indices, [arguments[2]])
    offsets = [builder.load(builder.gep(indices, [_INT(lane)])) for lane in range(LANES)]
    addresses = [builder.gep(x, [builder.zext(offset, ir.IntType(64))]) for offset in offsets]
    return [builder.bitcast(address, entry) for address in addresses]


zeros: Callable[[Any], Any] = intrinsic(_zeros)
load: Callable[[Any, Any], Any] = intrinsic(_load)
gather: Callable[[Any, Any, Any], Any] = intrinsic(_gather)
scatter: Callable[[Any, Any, Any, Any], None] = intrinsic(_scatter)
multiply_add: Callable[[Any, Any, Any], Any] = intrinsic(_multiply_add)
uncoupled: Callable[[Any, Any], Any] = intrinsic(_uncoupled)
