"""The threads that kernels are spread over. This imports numba: go through `fast`.

A kernel lasts about as long as it takes to wake a thread, so helpers stay awake for a few
milliseconds after their last task. While they wait they give way to anything else that wants the
core, and the caller takes back a part that its helper has not begun. numba's `prange` does neither,
which makes a solve ten times slower once another process is busy.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from numpy.typing import NDArray

from . import native
from .fast import MOST_THREADS
from .jit import inlined_piece, kernel, piece
from .native import acquire, give_way, keep, new_lock, read, release, replace, run, task, write

Edges: TypeAlias = NDArray[np.int64]

# Each thread has a desk of words, on cache lines of its own. The first is for whoever calls.
_DESK = 16
_SIZE, _GRAIN, _IS_BUSY, _HAS_FAILED = range(4)
_STATE, _LOCK, _CODE, _ARGUMENTS, _START, _STOP = range(6)
_IDLE, _POSTED, _TAKEN, _ASLEEP = range(4)

_PATIENCE = 20_000  # times that an idle helper gives way before it sleeps
_HASTE = 200_000  # times that the caller looks for a helper's end before it gives way

THREADS = min(int(numba.config.NUMBA_NUM_THREADS), native.WORDS // _DESK)
GRAIN = 30_000  # array entries that a thread must get through to repay the handover

_helpers: list[threading.Thread] = []
_hiring = threading.Lock()


def assemble() -> None:
    """Have as many threads ready as the caller may use."""
    size = min(THREADS, MOST_THREADS.get())
    with _hiring:
        while len(_helpers) < size - 1:
            desk = (len(_helpers) + 1) * _DESK
            _serve.compile((numba.int64,))  # type: ignore[attr-defined]
            helper = threading.Thread(target=_serve, args=(desk,), name="inexact-sqp", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # no thread to spare: the caller does all parts
                break
            _helpers.append(helper)
    native.MEMORY[_SIZE], native.MEMORY[_GRAIN] = size, GRAIN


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
    parts, is_sound = edges.size - 1, True
    has_team = parts > 1 and replace(_IS_BUSY, 0, 1)  # unless another solve is using it
    for part in range(1, parts if has_team else 0):
        desk = part * _DESK
        write(desk + _CODE, code)
        write(desk + _ARGUMENTS, arguments)
        write(desk + _START, edges[part])
        write(desk + _STOP, edges[part + 1])
        if write(desk + _STATE, _POSTED) == _ASLEEP:
            release(read(desk + _LOCK))
    for part in range(parts):
        if part == 0 or not has_team or replace(part * _DESK + _STATE, _POSTED, _IDLE):
            is_sound &= run(code, arguments, edges[part], edges[part + 1])
    if has_team:
        for part in range(1, parts):
            looks = 0
            while read(part * _DESK + _STATE) == _TAKEN:
                looks += 1
                if looks > _HASTE:
                    give_way()
        is_sound &= not write(_HAS_FAILED, 0)
        write(_IS_BUSY, 0)
    if not is_sound:
        raise MemoryError("a kernel could not allocate its work space")  # it has no other error


@kernel
def _serve(desk: int) -> None:
    lock, waited = new_lock(), 0
    acquire(lock)
    write(desk + _LOCK, lock)
    while True:
        if read(desk + _STATE) == _POSTED and replace(desk + _STATE, _POSTED, _TAKEN):
            code, arguments = read(desk + _CODE), read(desk + _ARGUMENTS)
            if not run(code, arguments, read(desk + _START), read(desk + _STOP)):
                write(_HAS_FAILED, 1)
            write(desk + _STATE, _IDLE)
            waited = 0
        elif waited < _PATIENCE:
            give_way()
            waited += 1
        elif replace(desk + _STATE, _IDLE, _ASLEEP):
            acquire(lock)
            waited = 0


def _start_afresh() -> None:
    """Threads do not survive a fork."""
    global _hiring
    _hiring = threading.Lock()
    _helpers.clear()
    native.MEMORY[:] = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
