"""The compiled kernels' memory traffic, as a share of a stream triad on the same threads.

Bytes are those that a kernel must read and write at least once, so a share near 1 leaves nothing
to gain but fewer bytes. A kernel that updates in place can pass 1: the triad also has to fetch the
lines that it overwrites, which by STREAM's convention do not count.
"""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.models.semilinear import SemilinearControl
from inexact_sqp.compiled import kernels
from inexact_sqp.compiled.jit import kernel, piece
from inexact_sqp.compiled.team import assemble, partition, spread
from inexact_sqp.solves.multigrid import Multigrid
from inexact_sqp.solves.multigrid.colours import ABOVE, BELOW
from inexact_sqp.solves.multigrid.compiled import CompiledLevel
from inexact_sqp.solves.multigrid.lanes import LANES
from inexact_sqp.solves.multigrid.sliced import Sliced

_ROWS = 6  # a typical Krylov basis


@kernel
def _triad(a: Vector, b: Vector, c: Vector) -> None:
    spread(_triad_part, partition(a.size, a.size), (a, b, c))


@piece
def _triad_part(start: int, stop: int, a: Vector, b: Vector, c: Vector) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        a[i] = b[i] + 3.0 * c[i]


def measure(unknowns: int) -> Iterator[dict[str, Any]]:
    """On vectors as long as those of a model with this many states."""
    assemble()
    n = 3 * unknowns
    rows, x, weights = np.ones((_ROWS, n)), np.ones(n), np.zeros(_ROWS)

    def record(name: str, call: Callable[[], object], traffic: int) -> dict[str, Any]:
        rates = []
        for _ in range(8):  # in turns, since the machine's speed drifts
            triad = _seconds(lambda: _triad(x, rows[0], rows[1]))
            rates.append((traffic / _seconds(call) / 1e9, 24 * n / triad / 1e9))
        own, triad = map(statistics.median, zip(*rates[1:], strict=True))
        return {"kernel": name, "GB/s": own, "triad GB/s": triad, "share": own / triad}

    yield record("axpy", lambda: kernels.axpy(0.0, rows[2], rows[3]), 24 * n)
    yield record("dot", lambda: kernels.dot(rows[2], rows[3]), 16 * n)
    yield record("projections", lambda: kernels.dots(rows, x), 8 * (_ROWS + 1) * n)
    yield record(
        "combination", lambda: kernels.add_rows(weights, rows, x, True), 8 * (_ROWS + 2) * n
    )
    for dim in (2, 3):
        for name, call, traffic in _matrix_kernels(round(unknowns ** (1 / dim)), dim):
            yield record(f"{name}, {dim}D", call, traffic)


def _matrix_kernels(grid: int, dim: int) -> Iterator[tuple[str, Callable[[], object], int]]:
    matrix = SemilinearControl(grid, dim).laplacian
    arrays, (b, out) = kernels.csr_arrays(matrix), np.zeros((2, grid**dim))
    traffic = sum(array.nbytes for array in (*arrays, b, out))
    yield "product", lambda: kernels.product(1.0, arrays, b, out, False), traffic
    cycle = Multigrid(matrix, "the Laplacian")
    yield "cycle", lambda: cycle.solve(b, out), _cycle_traffic(cycle)


def _cycle_traffic(cycle: Multigrid) -> int:
    total, visits = 0, 1
    for depth, level in enumerate(cycle.levels):
        if not isinstance(level, CompiledLevel):  # too small for the kernels
            break
        triangles, _, _, prolongation, restriction = level._matrices[0]
        sweep = _bytes(triangles, ABOVE) + 3 * level._diagonal.scales.nbytes  # with b and x
        if depth in cycle._revisited:
            total, visits = total + visits * sweep, 2 * visits  # the residual between two visits
        residual_and_x = 5 * level._diagonal.scales.nbytes
        transfers = _bytes(prolongation, BELOW) + _bytes(restriction, BELOW)
        total += visits * (2 * sweep + transfers + residual_and_x)
    return total


def _bytes(matrix: Sliced, last_side: int) -> int:
    """Entries are a four-byte column and a four-byte value."""
    return 8 * LANES * int(matrix.pointers[last_side, -1]) + matrix.rows.nbytes


def _seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start
