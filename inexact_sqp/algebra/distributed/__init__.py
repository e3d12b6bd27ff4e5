"""The vector space of a problem with `comm`. Nothing else knows of MPI, or imports this eagerly."""

try:
    import mpi4py
    import threadpoolctl
except ImportError as error:
    raise ImportError('comm needs the extra `mpi`: pip install ".[mpi]"') from error

from .ranks import Ranks
from .space import DistributedSpace
