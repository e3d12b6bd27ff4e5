"""The vector space of a problem with `comm`. Nothing else knows of MPI, or imports this eagerly."""

try:
    import mpi4py  # noqa: F401
    import threadpoolctl  # noqa: F401
except ImportError as error:
    raise ImportError('comm needs the extra `mpi`: pip install ".[mpi]"') from error

from .ranks import Ranks
from .space import DistributedSpace

__all__ = ["DistributedSpace", "Ranks"]
