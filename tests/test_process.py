"""What a solve does, and does not do, to the process around it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from inexact_sqp import InexactNewton
from operators import gallery

PRELUDE = """
import sys
from inexact_sqp import InexactNewton
from operators import gallery
def solve(grid): return InexactNewton().solve(*gallery.semilinear_control(grid)).success
"""


def run(code, **variables):
    environment = os.environ | {"INEXACT_SQP_FAST": "auto"} | variables
    command = [sys.executable, "-c", PRELUDE + code]
    root = Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, timeout=200)
    return (done.stdout + done.stderr).decode().strip()


def test_numba_is_imported_for_large_problems_only():
    pytest.importorskip("numba")
    code = "print(*[solve(grid) and 'numba' in sys.modules for grid in (127, 255)])"
    assert run(code) == "False True"


def test_a_large_problem_is_solved_without_numba_unless_it_was_demanded():
    code = "sys.modules['numba'] = None; print(solve(255))"
    assert run(code) == "True"
    assert "needs the extra `fast`" in run(code, INEXACT_SQP_FAST="1")
    assert "INEXACT_SQP_FAST: expected" in run(code, INEXACT_SQP_FAST="yes")


def test_compilation_is_cached():
    pytest.importorskip("numba")
    run("solve(255)")
    code = """
from numba.core.event import install_recorder
with install_recorder("numba:compile") as compilations:
    print(solve(255), len(compilations.buffer))
"""
    assert run(code) == "True 0"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_can_solve_after_its_parent():
    code = """
import multiprocessing, warnings
warnings.simplefilter("ignore", DeprecationWarning)
with solve(350) and multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(solve, [350]))
"""
    assert run(code) == "True"


def test_global_state_is_left_alone():
    code = """
import logging, numpy as np, pyamg, warnings
def state():
    return str((np.random.get_state(), warnings.filters, np.geterr(), logging.root.handlers))
before = state()
print(solve(40) and state() == before)
"""
    assert run(code) == "True"


@pytest.mark.usefixtures("path")
def test_threads_can_share_a_problem():
    problem, x0 = gallery.diffusion_inverse(16)
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: InexactNewton().solve(problem, x0).x, range(3))
    np.testing.assert_array_equal(others, [first, first])


def test_repeated_rows_do_not_crash_on_dirty_memory():
    """glibc fills new memory with this byte, which shows a factorization that reads it unset."""
    code = """
from tests.inexact_sqp.preconditioning.test_automatic import test_repeated_rows_do_no_harm
test_repeated_rows_do_no_harm(900)
print("solved")
"""
    assert run(code, MALLOC_PERTURB_="80") == "solved"


def test_structurally_singular_matrices_do_not_crash_on_dirty_memory():
    code = """
import numpy as np
from scipy import sparse
from inexact_sqp.solves.factorization import Analysis
for seed in range(150):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 120), rng.integers(2, 300)
    a = sparse.random_array((m, n), density=10 ** rng.uniform(-2.3, -0.3), random_state=rng)
    w = sparse.diags_array(1.0 * (rng.random(n) < rng.random()))
    slack = sparse.diags_array(-1.0 * (rng.random(m) < rng.random() ** 3))
    whole = sparse.block_array([[w, a.T], [a, slack]], format="csr")
    whole.eliminate_zeros()
    Analysis(whole).factorize(whole, np.repeat([1.0, -1], [n, m]))
print("factorized")
"""
    assert run(code, MALLOC_PERTURB_="80", INEXACT_SQP_FAST="0") == "factorized"
