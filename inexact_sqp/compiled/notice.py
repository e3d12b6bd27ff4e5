"""Tells a verbose solve that kernels are being compiled, which would otherwise look like a hang."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = (
    "compiling kernels, which takes up to half a minute; later runs load them from disk "
    "(INEXACT_SQP_FAST=0 does without)"
)
IN_BACKGROUND = "another process is compiling the kernels, once; until then this runs on NumPy"
_LISTENER = ContextVar[Callable[[str], None] | None]("_LISTENER", default=None)


@contextmanager
def told_of_compilation(listener: Callable[[str], None] | None) -> Iterator[None]:
    """The listener hears of the first compilation in this block and thread."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def announce_compilation(text: str = COMPILING) -> None:
    if listener := _LISTENER.get():
        _LISTENER.set(None)
        listener(text)
