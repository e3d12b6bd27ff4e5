"""Has another process compile the kernels for the first time, while this one goes on in NumPy.

A file beside the kernels marks the attempt: it is empty until that has ended. There is only one
attempt, so whatever it fails to compile is compiled when it is needed.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

_PATIENCE = 180  # seconds, after which an attempt that has not ended counts as lost


def is_compiling() -> bool:
    """Begins the attempt, if there has been none. This imports numba."""
    marker, mpi = _marker(), sys.modules.get("mpi4py.MPI")
    if marker is None or (mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1):
        return False  # a rank may not start processes
    try:
        if not marker.exists():
            marker.touch(exist_ok=False)
            _start()
        status = marker.stat()
    except FileExistsError:  # another process has just begun
        return True
    except OSError:
        mark_compiled()
        return False
    return not status.st_size and abs(time.time() - status.st_mtime) < _PATIENCE


def mark_compiled() -> None:
    if marker := _marker():
        with suppress(OSError):
            marker.write_text("The kernels have been compiled.\n", "utf-8")


def is_compiled() -> bool:
    marker = _marker()
    return marker is None or (marker.exists() and marker.stat().st_size > 0)


def _start() -> None:
    """It outlives a short script, so that the next run finds the kernels."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").stem.startswith("python"):
        raise FileNotFoundError("this program is not Python's interpreter")
    paths = os.pathsep.join(map(os.path.abspath, [str(Path(__file__).parents[2]), *sys.path]))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "inexact_sqp.newton.warm_up"],
        env=os.environ | {"PYTHONPATH": paths, "NUMBA_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    threading.Thread(target=process.wait, name="inexact-sqp", daemon=True).start()


@cache
def _marker() -> Path | None:
    """None if no folder is writable."""
    from .cache import KernelCache

    with suppress(Exception):
        return KernelCache(mark_compiled).marker()
    return None
