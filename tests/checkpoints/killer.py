"""Kill each case's solve at random moments until one run gets through, and print the outcomes."""

import json
import os
import random
import signal
import sys
import time
from pathlib import Path

import numpy as np

from tests.checkpoints.cases import CASES, solve


def die_inside_a_write(arrays):
    write = np.lib.format.write_array

    def write_or_die(*args, **keywords):
        nonlocal arrays
        write(*args, **keywords)
        if (arrays := arrays - 1) == 0:
            os.kill(os.getpid(), signal.SIGKILL)

    np.lib.format.write_array = write_or_die


def survives(name, path, chance, attempt):
    """Odd attempts die in a write, even ones by the clock; later ones live longer."""
    arrays, delay = chance.randint(1, 10 * attempt), chance.uniform(0, 0.01 * attempt)
    if not (child := os.fork()):
        if attempt % 2:
            die_inside_a_write(arrays)
        solve(name, path)
        os._exit(0)
    if not attempt % 2:
        time.sleep(delay)
        os.kill(child, signal.SIGKILL)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL), name
    return code == 0


if __name__ == "__main__":
    chance, outcomes = random.Random(0), {}
    for name in CASES:
        path, attempt = Path(sys.argv[1]) / name, 1
        solve(name, max_iterations=1)  # so that no child has imports left to do
        while not survives(name, path, chance, attempt):
            attempt += 1
        result = solve(name, path)
        outcomes[name] = {"kills": attempt - 1, "status": result.status.name, "x": list(result.x)}
    print(json.dumps(outcomes))
