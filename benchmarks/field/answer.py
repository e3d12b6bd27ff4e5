"""What every solver returns."""

from dataclasses import dataclass

from benchmarks.arrays import Vector


@dataclass(frozen=True)
class Answer:
    """`failure` says why a solver gave up, and is empty if it claims success."""

    x: Vector
    outer: int
    inner: int
    failure: str = ""
    preconditioner: str = ""
