"""The threads that kernels are spread over. This imports numba: go through `switch`.

A kernel lasts about as long as it takes to wake a thread, so workers stay awake for a few
milliseconds after their last task. While they wait they give way to anything else that wants the
core, and the caller takes back a part that its worker has not begun. numba's `prange` does neither,
which makes a solve ten times slower once another process is busy.
"""

import os
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from . import native
from .jit import inlined_piece, kernel, piece
from .native import acquire, give_way, keep, new_lock, read, release, replace, run, task, write
from .signals import uninterrupted

Edges: TypeAlias = NDArray[np.int64]

# Each thread has a slot of shared words, on cache lines of its own. The first is the caller's.
_SLOT = 16
_SIZE, _GRAIN, _IS_BUSY, _HAS_FAILED = range(4)
_STATE, _LOCK, _CODE, _ARGUMENTS, _START, _STOP = range(6)
_IDLE, _POSTED, _TAKEN, _ASLEEP = range(4)

_IDLE_YIELDS = 20_000  # times that an idle worker yields its core before it sleeps [tuned]
_BUSY_POLLS = 200_000  # times that the caller polls a worker before it yields its core [tuned]

THREADS = min(int(numba.config.NUMBA_NUM_THREADS), native.WORDS // _SLOT)
GRAIN = 30_000  # array entries that a thread must get through to repay the handover [tuned]

_workers: list[threading.Thread] = []
_starting = threading.Lock()


def assemble(most: int = sys.maxsize) -> None:
    """Start workers until there are THREADS threads with the caller, or `most`."""
    size = min(THREADS, most)
    with _starting:
        while len(_workers) < size - 1:
            slot = (len(_workers) + 1) * _SLOT
            _serve.compile((numba.int64,))  # type: ignore[attr-defined]
            worker = threading.Thread(target=_serve, args=(slot,), name="inexact-sqp", daemon=True)
            with uninterrupted():  # or the slot might get a second worker
                try:
                    worker.start()
                except RuntimeError:  # no thread to spare: the caller does all parts
                    break
                _workers.append(worker)
    native.MEMORY[_SIZE], native.MEMORY[_GRAIN] = size, GRAIN


def team_size() -> int:
    return max(int(native.MEMORY[_SIZE]), 1)


@kernel
def partition(size: int, work: int) -> Edges:
    """The edges that cut range(size) into one part for each thread that `work` entries merit."""
    parts = max(1, min(read(_SIZE), work // max(read(_GRAIN), 1)))
    edges = np.empty(parts + 1, np.int64)
    for part in range(parts + 1):
        edges[part] = size * part // parts
    return edges


@inlined_piece
def spread(function: Callable[..., None], edges: Edges, arguments: Any) -> None:
    """Call function(start, stop, *arguments) on each part, in parallel. For kernels only."""
    code, address = task(function, arguments)
    _share_out(code, address, edges)
    keep(arguments)


@piece
def _share_out(code: int, arguments: int, edges: Edges) -> None:
    parts, has_succeeded = edges.size - 1, True
    has_team = parts > 1 and replace(_IS_BUSY, 0, 1)  # unless another solve is using it
    for part in range(1, parts if has_team else 0):
        slot = part * _SLOT
        write(slot + _CODE, code)
        write(slot + _ARGUMENTS, arguments)
        write(slot + _START, edges[part])
        write(slot + _STOP, edges[part + 1])
        if write(slot + _STATE, _POSTED) == _ASLEEP:
            release(read(slot + _LOCK))
    for part in range(parts):
        if part == 0 or not has_team or replace(part * _SLOT + _STATE, _POSTED, _IDLE):
            has_succeeded &= run(code, arguments, edges[part], edges[part + 1])
    if has_team:
        for part in range(1, parts):
            polls = 0
            while read(part * _SLOT + _STATE) == _TAKEN:
                polls += 1
                if polls > _BUSY_POLLS:
                    give_way()
        has_succeeded &= not write(_HAS_FAILED, 0)
        write(_IS_BUSY, 0)
    if not has_succeeded:
        raise MemoryError("a kernel could not allocate its work space")  # it has no other error


@kernel
def _serve(slot: int) -> None:
    lock, waited = new_lock(), 0
    acquire(lock)
    write(slot + _LOCK, lock)
    while True:
        if read(slot + _STATE) == _POSTED and replace(slot + _STATE, _POSTED, _TAKEN):
            code, arguments = read(slot + _CODE), read(slot + _ARGUMENTS)
            if not run(code, arguments, read(slot + _START), read(slot + _STOP)):
                write(_HAS_FAILED, 1)
            write(slot + _STATE, _IDLE)
            waited = 0
        elif waited < _IDLE_YIELDS:
            give_way()
            waited += 1
        elif replace(slot + _STATE, _IDLE, _ASLEEP):
            acquire(lock)
            waited = 0


def _start_afresh() -> None:
    """Threads do not survive a fork."""
    global _starting
    _starting = threading.Lock()
    _workers.clear()
    native.MEMORY[:] = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
