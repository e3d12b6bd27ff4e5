"""Chooses between one process and MPI, which is imported only for a problem with `comm`."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

from .space import VectorSpace

Communicator: TypeAlias = Any  # mpi4py's, or None


def space_on(comm: Communicator, size: int) -> VectorSpace:
    if comm is None:
        return VectorSpace(size)
    from .distributed import DistributedSpace, Ranks

    return DistributedSpace(size, Ranks.of(comm))


def together(comm: Communicator) -> AbstractContextManager[None]:
    """A block in which an exception on one rank is one on all, and threads share the cores."""
    if comm is None:
        return nullcontext()
    from .distributed import Ranks

    return Ranks.of(comm).together()
