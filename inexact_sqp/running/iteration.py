"""What the loop asks of an algorithm."""

import abc
from collections.abc import Iterator

from ..evaluation import Point, Resumable
from ..globalization import Move
from .stopping import Targets


class Iteration(Resumable, abc.ABC):
    """The part of a driver that is its paper's algorithm. It saves what the next step needs."""

    @property
    @abc.abstractmethod
    def method(self) -> str: ...

    @property
    def is_regularized(self) -> bool:
        return False  # True while steps solve relaxed constraints

    @abc.abstractmethod
    def __call__(self, point: Point, targets: Targets) -> Move:
        """Take one step, or raise `Stop`."""

    def finished(self, point: Point, targets: Targets) -> Iterator[Point]:
        """Tidier versions of a solution. The first that passes the stopping test replaces it."""
        return iter(())
