"""Keeps large solves from asking for fresh memory, and their peak near what they really use."""

import ctypes
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .types import Vector

_LARGE = 64 << 20  # bytes
_RECYCLED = range(1 << 17, 1 << 21)  # lengths; longer ones would only raise the peak
_MOST_BUFFERS = 40

# Each buffer, and a reference that dies with the last array on it.
_Buffers = list[tuple[Vector, weakref.ref[Any]]]
_BUFFERS: ContextVar[_Buffers | None] = ContextVar("_BUFFERS", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    """In this block `new_vector` reuses memory, since fresh pages are slow to touch."""
    token = _BUFFERS.set([])
    try:
        yield
    finally:
        _BUFFERS.reset(token)


def new_vector(size: int) -> Vector:
    """As `np.empty`."""
    if size not in _RECYCLED or (buffers := _BUFFERS.get()) is None:
        return np.empty(size)
    for index in reversed(range(len(buffers))):  # the latest is the likeliest to be in a cache
        if buffers[index][0].size == size and buffers[index][1]() is None:
            buffer = buffers.pop(index)[0]
            break
    else:
        buffer = np.empty(size)
    vector = np.asarray(memoryview(buffer))  # type: ignore[arg-type]
    buffers.append((buffer, weakref.ref(vector.base)))
    del buffers[:-_MOST_BUFFERS]
    return vector


def new_like(array: Any, size: int) -> Any:
    """For entries of one or more float64 numbers."""
    return new_vector(size * array.itemsize // 8).view(array.dtype)


def trim_heap(size: int) -> None:
    """Before `size` bytes are allocated, return freed memory to the system.

    glibc keeps freed arrays of up to 32 MiB and maps larger ones beside them, so their peaks add.
    """
    if size >= _LARGE and sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim is not None:
            trim(ctypes.c_size_t(0))
