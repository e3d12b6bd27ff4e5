"""SciPy's dense matrix product, for kernels. This imports numba: go through `switch`."""

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

from .jit import borrowing_piece
from .numpy_kernels import Vector

_NAME = "inexact_sqp_dgemm"  # by a name and not by its address, so that kernels can be cached
binding.add_symbol(_NAME, get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = numba.types.ExternalFunction(_NAME, numba.void(*[numba.uintp] * 13))


def gemm_arguments() -> NDArray[np.int32]:
    """Room for Fortran's arguments, which are all passed by address: see `times_transposed`."""
    arguments = np.zeros(12, np.int32)
    arguments[:2].view(np.float64)[0] = 1.0
    arguments[4:6].view(np.uint8)[::4] = ord("N"), ord("T")
    return arguments


@borrowing_piece
def times_transposed(
    shape: tuple[int, int, int],
    a: Vector,
    stride: int,
    b: Vector,
    out: Vector,
    arguments: NDArray[np.int32],
) -> None:
    """out = a bᵀ, for the shape (m, n, k). All are stored by columns, a's `stride` apart."""
    arguments[6], arguments[7], arguments[8] = shape
    arguments[9] = stride
    at, word = arguments.ctypes.data, np.uintp(4)
    one, zero, plain, transposed = at, at + 2 * word, at + 4 * word, at + 5 * word
    m, n, k, a_stride = at + 6 * word, at + 7 * word, at + 8 * word, at + 9 * word
    at_a, at_b, at_out = a.ctypes.data, b.ctypes.data, out.ctypes.data
    _dgemm(plain, transposed, m, n, k, one, at_a, a_stride, at_b, n, zero, at_out, m)
