"""The switch for the compiled kernels of the extra `fast`."""

import importlib
import os
import re
import sys
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType

from . import background
from .notice import IN_BACKGROUND, announce_compilation
from .signals import uninterrupted

SWITCH = "INEXACT_SQP_FAST"
LARGE = 100_000  # entries of a vector from which the kernels repay the import of numba
HUGE = 4_000_000  # and from which they repay even their compilation
MEDIUM = 10_000  # and from which they are quicker once it is loaded
LOADING = 0.5  # seconds that the import and the kernels take, from disk
ROW = 3  # entries of a matrix that count as one of a vector
OLDEST_NUMBA = 0, 61  # as the extra declares
MOST_THREADS = ContextVar("MOST_THREADS", default=sys.maxsize)  # where ranks share the cores


@dataclass
class Account:
    """Of this process, to which the loaded kernels belong too."""

    modules: set[str] = field(default_factory=set)
    forgone: float = 0.0  # the seconds that the kernels would have saved so far, by fixed rates


ACCOUNT = Account()


def forgo(seconds: float) -> None:
    ACCOUNT.forgone += seconds


def load_kernels(module: str, size: int, nonzeros: int = 0) -> ModuleType | None:
    """The named module of numba kernels, or None where vectors or a matrix are left to NumPy."""
    size = max(size, nonzeros // ROW)
    return kernels_if(module, repay=size >= LARGE, are_quicker=size >= MEDIUM, can_wait=size < HUGE)


def kernels_if(
    module: str, repay: bool, are_quicker: bool, can_wait: bool = True
) -> ModuleType | None:
    """The same, if they repay their loading, or if they are quicker and earlier work has.

    A problem that `can_wait` for them is left to NumPy while they are first compiled.
    """
    setting = os.environ.get(SWITCH) or "auto"
    if setting not in ("auto", "0", "1"):
        raise ValueError(f"{SWITCH}: expected 'auto', '0' or '1', got {setting!r}")
    is_wanted = are_quicker and (repay or are_loaded() or ACCOUNT.forgone >= LOADING)
    if setting == "0" or (setting == "auto" and not is_wanted):
        return None
    if obstacle := _obstacle():
        if setting == "1":
            raise ImportError(
                f'{SWITCH}=1 needs the extra `fast` ({obstacle}): pip install ".[fast]"'
            )
        return None
    if _imported("numba").config.DISABLE_JIT:
        return None
    if setting == "auto" and can_wait and not ACCOUNT.modules:
        with uninterrupted():
            if background.is_compiling():
                announce_compilation(IN_BACKGROUND)
                return None
    _imported("inexact_sqp.compiled.team").assemble(MOST_THREADS.get())
    ACCOUNT.modules.add(module)
    return _imported(module)


def are_loaded() -> bool:
    return bool(ACCOUNT.modules) and os.environ.get(SWITCH) != "0"


@cache
def _obstacle() -> str:
    """Why numba cannot be used, if it cannot."""
    with uninterrupted():
        try:
            version = importlib.import_module("numba").__version__
        except Exception as error:  # one that was built for another NumPy fails in many ways
            return f"{type(error).__name__}: {error}"
    is_old = tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_NUMBA
    return f"numba {version} is too old" if is_old else ""


@cache
def _imported(module: str) -> ModuleType:
    with uninterrupted():  # half an import leaves types registered, so that the next one fails
        return importlib.import_module(module)
