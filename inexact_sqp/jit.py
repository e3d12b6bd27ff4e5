"""How kernels are compiled and spread over threads. This imports numba: go through `fast`.

Kernels release the GIL and run on a pool of sleeping threads. numba's own `prange` is not used:
its OpenMP threads spin, which makes a solve ten times slower once another process wants a core.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any, ParamSpec, TypeVar

import numba
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function, int32_t, voidptr_t
from numba.extending import intrinsic

from .fast import MOST_THREADS

P = ParamSpec("P")
T = TypeVar("T")

THREADS = int(numba.config.NUMBA_NUM_THREADS)
GRAIN = 500_000  # array entries that a thread must get through to repay waking it


def kernel(function: Callable[P, T], *liberties: str) -> Callable[P, T]:
    # Not the whole of fastmath: NaN and inf must propagate.
    options = {"fastmath": {"contract", *liberties}, "error_model": "numpy", "nogil": True}
    compiled: Callable[P, T]
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in is writable
        compiled = numba.njit(**options)(function)
    return compiled


def reordering_kernel(function: Callable[P, T]) -> Callable[P, T]:
    """A kernel whose sums may be reordered for SIMD. Short sparse rows are faster without."""
    return kernel(function, "reassoc")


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


def partition(size: int, work: int) -> list[int]:
    """The edges that cut range(size) into one part for each thread that `work` entries merit."""
    parts = max(1, min(THREADS, MOST_THREADS.get(), work // GRAIN))
    return [size * part // parts for part in range(parts + 1)]


def spread(function: Callable[..., None], edges: list[int], *arguments: Any) -> None:
    """Call function(start, stop, *arguments) on each part, in parallel."""
    first, *others = pairwise(edges)
    futures = [_submit(function, *part, *arguments) for part in others]
    function(*first, *arguments)
    for part, future in zip(others, futures, strict=True):
        if future.cancel():  # no thread has got to it: the cores are busy
            function(*part, *arguments)
        else:
            future.result()


def _submit(function: Callable[..., None], *arguments: Any) -> Future[None]:
    try:
        return _pool(os.getpid()).submit(function, *arguments)
    except RuntimeError:  # the interpreter is shutting down, or has no thread to spare
        return Future()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(THREADS - 1, 1), thread_name_prefix="inexact-sqp")
