"""How an exception on one rank reaches the others.

The rank that fails sends an alarm, which the others hear at their next reduction. All then meet,
and raise that error. But the others may be inside a collective call of the user's, waiting for
the failed rank: nothing reaches them there, so after a while it aborts the job.
"""

import pickle
import sys
import time
import traceback
from typing import Any, NamedTuple, NoReturn

from mpi4py import MPI

GRACE = 5.0  # seconds
_TAGS = 32767  # as many as every MPI has


class FailedElsewhere(BaseException):
    """Unwinds a rank that has heard the alarm, past every handler of ordinary errors."""


class Report(NamedTuple):
    """The last reduction that a rank has begun."""

    reductions: int
    kind: Any
    size: int


class Alarm:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm

    def free(self) -> None:
        self._comm.free()

    def is_raised(self, reduction: int) -> bool:
        """Whether a rank has failed in place of joining this reduction."""
        return self._comm.Iprobe(MPI.ANY_SOURCE, reduction % _TAGS)

    def settle(self, own: BaseException | None, report: Report) -> tuple[BaseException, Report]:
        """Meet the others. Returns the error for this rank to raise, and the furthest report."""
        comm, tag = self._comm, (report.reductions + 1) % _TAGS
        sent = [] if own is None else [comm.Isend(b"", rank, tag) for rank in range(comm.size)]
        meeting, deadline = comm.Ibarrier(), time.perf_counter() + GRACE
        try:
            while not meeting.Test():
                if own is not None and time.perf_counter() > deadline:
                    self._abort(own)
                time.sleep(1e-3)
        except KeyboardInterrupt as interrupt:
            self._abort(interrupt if own is None else own)
        reports, has_failed = zip(*comm.allgather((report, own is not None)), strict=True)
        failed = [rank for rank in range(comm.size) if has_failed[rank]]
        for rank in failed:
            comm.Recv(bytearray(), rank, MPI.ANY_TAG)
        MPI.Request.Waitall(sent)
        pickled, summary, trace = comm.bcast(None if own is None else _packed(own), failed[0])
        return _unpacked(pickled, summary, trace, failed[0]) if own is None else own, max(reports)

    def _abort(self, error: BaseException) -> NoReturn:
        print(
            f"{''.join(traceback.format_exception(error))}Rank {self._comm.rank} raised this error "
            "and the other ranks do not answer, so the job is aborted.",
            file=sys.stderr,
            flush=True,
        )
        time.sleep(0.2)  # for the launcher to pass that on
        MPI.COMM_WORLD.Abort(1)


def _packed(error: BaseException) -> tuple[bytes, str, str]:
    try:
        pickled = pickle.dumps(error)
    except Exception:
        pickled = b""
    return pickled, f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error))


def _unpacked(pickled: bytes, summary: str, trace: str, rank: int) -> BaseException:
    try:
        error: BaseException = pickle.loads(pickled)
    except Exception:
        error = RuntimeError(summary)
    error.add_note(f"It was raised on rank {rank}:\n{trace.rstrip()}")
    return error
