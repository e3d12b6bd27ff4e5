"""Runs a module of the tests under mpiexec, on this machine."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TIMEOUT = 240  # seconds: only a hang comes near it
SETTINGS = {
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # MPICH's waiting ranks sleep, for machines with few cores
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "INEXACT_SQP_FAST": "0",
}


def launch(module, ranks, *arguments):
    pytest.importorskip("threadpoolctl")
    pytest.importorskip("mpi4py")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    mpiexec = shutil.which("mpiexec", path=path) or pytest.skip("no mpiexec: pip install mpich")
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", module, *map(str, arguments)]
    environment = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=ROOT, env=environment | SETTINGS, text=True, **pipes) as job:
        try:
            out, errors = job.communicate(timeout=TIMEOUT)
        except subprocess.TimeoutExpired:
            job.terminate()  # mpiexec takes its ranks with it
            pytest.fail(f"{module} hangs:\n{''.join(job.communicate())[-3000:]}")
    return subprocess.CompletedProcess(command, job.returncode, out, errors)


def outcomes(module, ranks, folder):
    """For each case that the module has run, what each rank made of it."""
    job = launch(module, ranks, folder)
    assert job.returncode == 0, job.stderr
    return json.loads((folder / "outcomes.json").read_text())
