"""How kernels are compiled. This imports numba: go through `switch`."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable

from .cache import KernelCache
from .deadline import check_time
from .notice import announce_compilation
from .signals import uninterrupted

P = ParamSpec("P")
T = TypeVar("T")


# Not the whole of fastmath: NaN and inf must propagate.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[P, T]) -> Callable[P, T]:
    """A compiled function for Python to call. It releases the GIL, and is cached on disk.

    It may return a number. One that returns arrays is an `allocating_kernel`.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(Exception):  # no folder to cache in is writable
        dispatcher._cache = KernelCache(function)
    load, compile_now = dispatcher._cache.load_overload, dispatcher.compile

    def load_or_announce(signature: Any, context: Any) -> Any:
        if (found := load(signature, context)) is None:
            announce_compilation()
        return found

    def compile_whole(signature: Any) -> Any:
        if not global_compiler_lock.is_locked():  # else this is part of another kernel
            check_time()
        with uninterrupted():  # LLVM calls back into Python, and ignores what that raises
            return compile_now(signature)

    dispatcher._cache.load_overload, dispatcher.compile = load_or_announce, compile_whole
    compiled: Callable[P, T] = dispatcher
    return compiled


def allocating_kernel(function: Callable[P, T]) -> Callable[P, T]:
    """One that returns arrays. Other kernels cannot call it, and it is too slow for inner loops.

    numba runs Python code to wrap each array, and crashes if a signal handler raises there. Large
    arrays are better made by NumPy, which asks for huge pages: those are much quicker to touch.
    """
    compiled = kernel(function)

    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with uninterrupted():
            return compiled(*arguments, **keywords)

    return wraps(function)(call)


def piece(function: Callable[P, T], **options: Any) -> Callable[P, T]:
    """A function for kernels alone to call. It compiles faster, having no way in from Python."""
    compiled: Callable[P, T] = register_jitable(**_OPTIONS | options)(function)
    return compiled


def reordering_piece(function: Callable[P, T]) -> Callable[P, T]:
    """One whose sums may be reordered for SIMD. Short sparse rows are faster without."""
    return piece(function, fastmath={"contract", "reassoc"})


def borrowing_piece(function: Callable[P, T]) -> Callable[P, T]:
    """One that allocates nothing. Counting references to many arrays can outweigh its work."""
    return piece(function, _nrt=False)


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
