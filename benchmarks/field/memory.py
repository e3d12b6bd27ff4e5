"""The peak memory of one stretch of a process."""

import ctypes
import gc
from pathlib import Path

from benchmarks import machine


def reset_peak() -> int | None:
    """Return freed memory to the system, and start a new peak at what is left.

    The result is those bytes, or None where the peak cannot be reset: it needs Linux and glibc.
    """
    gc.collect()
    try:
        ctypes.CDLL(None).malloc_trim(ctypes.c_size_t(0))
        Path("/proc/self/clear_refs").write_text("5")
    except (AttributeError, OSError):
        return None
    return machine.peak_memory()
