"""Keeps Python's signal handlers, such as that of Ctrl-C, out of code that they would break."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_SIGNALS = signal.valid_signals()
_IS_HELD = ContextVar("_IS_HELD", default=False)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Signals that arrive in this block are handled at its end.

    Masking them would not do: another thread would take them, and Python would still act.
    """
    is_exposed = threading.current_thread() is threading.main_thread()  # handlers run only there
    if not is_exposed or _IS_HELD.get():
        yield
        return
    handlers: dict[int, Any] = {n: h for n in _SIGNALS if callable(h := signal.getsignal(n))}
    with ExitStack() as afterwards, ExitStack() as restoring:
        is_held = True

        def hold(number: int, frame: FrameType | None) -> None:
            if is_held:
                afterwards.callback(handlers[number], number, frame)
            else:  # it came while the handlers were being put back
                handlers[number](number, frame)

        try:
            for number, handler in handlers.items():
                restoring.callback(signal.signal, number, handler)
                signal.signal(number, hold)
            restoring.callback(_IS_HELD.reset, _IS_HELD.set(True))
            yield
        finally:
            is_held = False
