"""Keeps Python's signal handlers, such as that of Ctrl-C, out of code that they would break."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

_SIGNALS = signal.valid_signals()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Signals that arrive in this block are handled at its end.

    Masking them would not do: another thread would take them, and Python would still act.
    """
    if threading.current_thread() is not threading.main_thread():  # handlers run only there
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
            yield
        finally:
            is_held = False
