"""How kernels are compiled. This imports numba: go through `switch`."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.extending import intrinsic, register_jitable

P = ParamSpec("P")
T = TypeVar("T")


# Not the whole of fastmath: NaN and inf must propagate.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """A compiled function for Python to call. It releases the GIL, and is cached on disk."""
    compiled: Callable[P, T]
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in is writable
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return compiled


def piece(function: Callable[P, T], **options: Any) -> Callable[P, T]:
    """A function for kernels alone to call. It compiles faster, having no way in from Python."""
    compiled: Callable[P, T] = register_jitable(**_OPTIONS | options)(function)
    return compiled


def reordering_piece(function: Callable[P, T]) -> Callable[P, T]:
    """One whose sums may be reordered for SIMD. Short sparse rows are faster without."""
    return piece(function, fastmath={"contract", "reassoc"})


def inlined_piece(function: Callable[P, T]) -> Callable[P, T]:
    """One that may take a piece as an argument, and leave its caller fit for the cache."""
    compiled: Callable[P, T] = numba.njit(inline="always")(function)
    return compiled


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading array[index] into the cache. Only a hint: the index may be out of range."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.int64)
        address = builder.bitcast(builder.gep(data, [offset]), voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [voidptr_t, int32_t, int32_t, int32_t])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, int32_t(0), int32_t(3), int32_t(1)])  # read, keep, data

    return numba.void(array, index), generate


prefetch: Callable[[Any, Any], None] = intrinsic(_prefetch)
