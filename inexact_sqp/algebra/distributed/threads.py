"""Each rank's share of its machine's cores, for BLAS, OpenMP and our own kernels."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from mpi4py import MPI
from threadpoolctl import ThreadpoolController

from ...compiled.switch import MOST_THREADS

# Launchers count the job's ranks on this machine, also those outside the communicator.
_LOCAL_RANKS = "MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE"


def share_of_cores(comm: MPI.Intracomm) -> int:
    """The cores that this rank may run on, divided by the ranks that may: 0 in a crowd."""
    count = os.cpu_count() or 1
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(count))
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    rivals = sum(bool(own & other) for other in machine.allgather(own))
    machine.free()
    launched = max(int(os.environ.get(name) or 1) for name in _LOCAL_RANKS)
    return min(len(own) // rivals, count // launched)


@contextmanager
def limited_threads(most: int) -> Iterator[None]:
    """Lower the pools that are larger, and put them back afterwards."""
    with ExitStack() as stack:
        stack.callback(MOST_THREADS.reset, MOST_THREADS.set(min(most, MOST_THREADS.get())))
        for library in ThreadpoolController().lib_controllers:
            if (library.num_threads or 1) > most:
                stack.callback(library.set_num_threads, library.num_threads)
                library.set_num_threads(most)
        yield
