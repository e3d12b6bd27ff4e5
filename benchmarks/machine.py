"""What a measurement ran on, and how much memory it took."""

import ctypes
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

PACKAGES = ("inexact-sqp", "numpy", "scipy", "pyamg", "numba", "casadi", "rol-python")
TUNING_VARIABLES = (
    "OPENBLAS_CORETYPE",
    "OPENBLAS_L2_SIZE",
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def _field(path: str, name: str) -> str | None:
    """The value of a "name: value" line in one of Linux's /proc files."""
    try:
        lines = Path(path).read_text().splitlines()
    except OSError:
        return None
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(name)), None)


def peak_memory() -> int:
    """This process's peak resident set, in bytes."""
    # On Linux ru_maxrss is inherited across exec, so it can be the parent's peak. VmHWM is not.
    if high_water := _field("/proc/self/status", "VmHWM"):
        return 1024 * int(high_water.split()[0])
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def blas_libraries() -> list[str]:
    """Owner, version, kernel and threads of each BLAS that this process has loaded."""
    try:
        from threadpoolctl import threadpool_info
    except ImportError:
        return ["unknown: needs threadpoolctl, from the extra `bench`"]

    found = [
        f"{Path(pool['filepath']).parent.name.removesuffix('.libs')}: {pool['internal_api']} "
        f"{pool['version']}, kernel {pool.get('architecture')}, {pool['num_threads']} threads"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    # Ipopt's wheel carries an OpenBLAS of its own, under a name that threadpoolctl does not know.
    if casadi := sys.modules.get("casadi"):
        for path in sorted(Path(str(casadi.__file__)).parent.glob("libcasadi-tp-openblas.*"))[:1]:
            library = ctypes.CDLL(str(path))
            library.openblas_get_config.restype = ctypes.c_char_p
            library.openblas_get_corename.restype = ctypes.c_char_p
            version = library.openblas_get_config().decode().split()[1]
            kernel = library.openblas_get_corename().decode()
            threads = library.openblas_get_num_threads()
            found.append(f"casadi: openblas {version}, kernel {kernel}, {threads} threads")
    return found


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def describe() -> str:
    """Hardware, versions, and the environment variables that change speed."""
    processor = _field("/proc/cpuinfo", "model name") or platform.processor()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    versions = ", ".join(f"{package} {_version(package)}" for package in PACKAGES)
    lines = [
        f"Hardware: {processor}, {cores} cores, {memory / 1e9:.0f} GB, "
        f"{platform.system()} {platform.machine()}",
        f"Versions: Python {platform.python_version()}, {versions}",
    ]
    if tuning := [f"{name}={os.environ[name]}" for name in TUNING_VARIABLES if name in os.environ]:
        lines.append(f"Environment: {' '.join(tuning)}")
    return "\n".join(lines)
