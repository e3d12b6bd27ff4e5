"""Types for the commands' arguments."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from pathlib import Path


def at_least(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < least:
            raise ArgumentTypeError(f"must be at least {least}, got {text}")
        return int(text)

    return integer


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ArgumentTypeError(f"must be positive and finite, got {text}")
    return float(text)


def output_file(text: str) -> Path:
    """Refuses a missing folder now, and not after a long run."""
    path = Path(text)
    if not path.parent.is_dir():
        raise ArgumentTypeError(f"cannot write {path}: there is no folder {path.parent}")
    return path
