"""The switch for the compiled kernels of the extra `fast`."""

import importlib
import os
import sys
from contextvars import ContextVar
from types import ModuleType

SWITCH = "INEXACT_SQP_FAST"
LARGE = 100_000  # entries of a vector from which the kernels repay the import of numba
ROW = 3  # entries of a matrix that count as one of a vector
MOST_THREADS = ContextVar("MOST_THREADS", default=sys.maxsize)  # where ranks share the cores


def load_kernels(module: str, size: int, nonzeros: int = 0) -> ModuleType | None:
    """The named module of numba kernels, or None where vectors or a matrix are left to NumPy."""
    setting = os.environ.get(SWITCH) or "auto"
    if setting not in ("auto", "0", "1"):
        raise ValueError(f"{SWITCH}: expected 'auto', '0' or '1', got {setting!r}")
    if setting == "0" or (setting == "auto" and max(size, nonzeros // ROW) < LARGE):
        return None
    try:
        importlib.import_module("numba")
    except ImportError as error:
        if setting == "1":
            raise ImportError(
                f'{SWITCH}=1 needs the extra `fast`: pip install ".[fast]"'
            ) from error
        return None
    importlib.import_module("inexact_sqp.compiled.team").assemble(MOST_THREADS.get())
    return importlib.import_module(module)
