"""Keeps the peak memory of large solves near what they really use."""

import ctypes
import sys

_LARGE = 64 << 20  # bytes


def trim_heap(size: int) -> None:
    """Before `size` bytes are allocated, return freed memory to the system.

    glibc keeps freed arrays of up to 32 MiB and maps larger ones beside them, so their peaks add.
    """
    if size >= _LARGE and sys.platform == "linux":
        trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
        if trim is not None:
            trim(ctypes.c_size_t(0))
