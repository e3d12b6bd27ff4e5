"""What threads need of the machine and numba does not offer: atomics, locks and code addresses.

Everything here is for use inside kernels. Nothing bakes an address into compiled code, so the
kernels can be cached on disk.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

WORDS = 1 << 14
MEMORY = np.zeros(WORDS, np.int64)  # the words that `read`, `write` and `replace` refer to
_WORD = ir.IntType(64)
_ORDER = "seq_cst"


def _export_symbols() -> None:
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    python = ctypes.pythonapi
    python.Py_IncRef(ctypes.py_object(MEMORY))  # threads may read it while Python shuts down
    binding.add_symbol("inexact_sqp_memory", MEMORY.ctypes.data)
    for name, function in (
        ("give_way", give_way),
        ("new_lock", python.PyThread_allocate_lock),
        ("acquire", python.PyThread_acquire_lock),
        ("release", python.PyThread_release_lock),
    ):
        binding.add_symbol(f"inexact_sqp_{name}", ctypes.cast(function, ctypes.c_void_p).value)


_export_symbols()


def _word(builder: Any, index: Any) -> Any:
    name, module = "inexact_sqp_memory", builder.module
    memory = module.globals.get(name) or ir.GlobalVariable(module, ir.ArrayType(_WORD, WORDS), name)
    return builder.gep(memory, [_WORD(0), index])


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"inexact_sqp_{name}")
    return builder.call(function, arguments)


def _read(typing_context: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word(builder, arguments[0]), _ORDER, 8)

    return numba.int64(numba.int64), generate


def _write(typing_context: Any, index: Any, value: Any) -> Any:
    """Returns what the word held before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("xchg", _word(builder, arguments[0]), arguments[1], _ORDER)

    return numba.int64(numba.int64, numba.int64), generate


def _replace(typing_context: Any, index: Any, expected: Any, value: Any) -> Any:
    """Write the word only if it holds what is expected, and say whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        outcome = builder.cmpxchg(_word(builder, arguments[0]), *arguments[1:], _ORDER, _ORDER)
        return builder.extract_value(outcome, 1)

    return numba.boolean(numba.int64, numba.int64, numba.int64), generate


def _give_way(typing_context: Any) -> Any:
    """Let any other thread that wants this core have it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "give_way", cgutils.int32_t)

    return numba.void(), generate


def _new_lock(typing_context: Any) -> Any:
    """One of CPython's own locks, which need no GIL and which any thread may release."""
    return numba.int64(), lambda context, builder, *_: _call(builder, "new_lock", _WORD)


def _acquire(typing_context: Any, lock: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "acquire", cgutils.int32_t, arguments[0], cgutils.int32_t(1))  # and wait

    return numba.void(numba.int64), generate


def _release(typing_context: Any, lock: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "release", ir.VoidType(), arguments[0])

    return numba.void(numba.int64), generate


def _task_type(context: Any) -> Any:
    return context.call_conv.get_function_type(numba.none, [numba.int64] * 3)


def _task(typing_context: Any, function: Any, arguments: Any) -> Any:
    """The addresses of code that calls function(start, stop, *arguments), and of the arguments.

    The second is in the caller's frame, and holds no references: use it in the calling kernel,
    which must itself use the arguments afterwards.
    """
    callee = typing_context.resolve_function_type(function, (numba.int64,) * 2 + (*arguments,), {})

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        module, stored = builder.module, cgutils.alloca_once_value(builder, values[1])
        code = ir.Function(module, _task_type(context), module.get_unique_name("task"))
        code.linkage = "internal"
        inner = ir.IRBuilder(code.append_basic_block())
        address, *limits = context.call_conv.get_arguments(code)
        given = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, stored.type)))
        kinds = zip([*limits, *given], [numba.int64] * 2 + [*arguments], callee.args, strict=True)
        context.get_function(function, callee)(inner, [context.cast(inner, *k) for k in kinds])
        context.call_conv.return_native_none(inner)
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (code, stored)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return numba.types.UniTuple(numba.int64, 2)(function, arguments), generate


def _run(typing_context: Any, code: Any, arguments: Any, start: Any, stop: Any) -> Any:
    """Run a `task` on a range, and say whether it ended without an exception."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], _task_type(context).as_pointer())
        call = context.call_conv.call_function
        return call(builder, function, numba.none, [numba.int64] * 3, values[1:])[0].is_ok

    return numba.boolean(*[numba.int64] * 4), generate


def _keep(typing_context: Any, value: Any) -> Any:
    """Use a value, so that numba does not free it earlier."""
    return numba.void(value), lambda *_: None


read: Callable[[int], int] = intrinsic(_read)
write: Callable[[int, int], int] = intrinsic(_write)
replace: Callable[[int, int, int], bool] = intrinsic(_replace)
give_way: Callable[[], None] = intrinsic(_give_way)
new_lock: Callable[[], int] = intrinsic(_new_lock)
acquire: Callable[[int], None] = intrinsic(_acquire)
release: Callable[[int], None] = intrinsic(_release)
task: Callable[[Any, Any], tuple[int, int]] = intrinsic(_task)
run: Callable[[int, int, int, int], bool] = intrinsic(_run)
keep: Callable[[Any], None] = intrinsic(_keep)
