"""Compiled kernels on disk, in the folder that numba chooses. Any fault only costs a compilation.

numba's own cache raises when the disk is full, runs damaged machine code, and misses a change in
any file but the kernel's own. Its index can also name the wrong code when two processes write.
Here each signature has one file, which begins with a digest of its contents and of the sources.
"""

import hashlib
import inspect
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding, ir
from numba.core.runtime import rtsys

_MANGLED = "_ZN"  # in the names of functions and their environments, but not of constants


class KernelCache:
    """What a numba dispatcher asks of its cache. Raises if no folder is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import CompileResultCacheImpl

        self._format = CompileResultCacheImpl(function)
        self.cache_path = self._format.locator.get_cache_path()
        source = Path(inspect.getfile(function))
        self._name = f"{source.stem}.{function.__name__}.{sys.implementation.cache_tag}"
        # A kernel takes in code and constants from its own folder and from this one.
        self._stamp = _digest_of(source.parent) + _digest_of(Path(__file__).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            # numba's own cache imports the whole compiler here. Loaded code needs only the runtime.
            rtsys.initialize(context)
            path = self._path(signature, context.codegen())
            seal, _, contents = path.read_bytes().partition(b"\n")
            if seal == self._seal(path, contents):
                parts, bitcode = pickle.loads(contents)
                compiled = self._format.rebuild(context, parts)
                compiled.library._get_module_for_linking = partial(binding.parse_bitcode, bitcode)
                return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not self._format.check_cachable(compiled):
                return
            path = self._path(signature, compiled.codegen)
            (name, kind, (machine_code, bitcode)), *others = self._format.reduce(compiled)
            parts = (name, kind, (machine_code, _outline(bitcode))), *others
            contents = numba.core.serialize.dumps((parts, bitcode))
            draft = path.with_suffix(f".{secrets.token_hex(8)}")
            try:
                draft.write_bytes(self._seal(path, contents) + b"\n" + contents)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def marker(self) -> Path:
        """A file's name that holds for these sources, these versions and this processor."""
        machine = binding.get_host_cpu_name().encode()
        key = self._seal(Path(self._name), machine)[:16].decode()
        return Path(self.cache_path, f"kernels.{key}.txt")

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()
        return Path(self.cache_path, f"{self._name}.{key[:16]}.nbc")

    def _seal(self, path: Path, contents: bytes) -> bytes:
        versions = path.name, numba.__version__, llvmlite.__version__, np.__version__
        return hashlib.sha256(repr(versions).encode() + self._stamp + contents).hexdigest().encode()


def _outline(bitcode: bytes) -> bytes:
    """A module that defines the names which numba looks up, and nothing else.

    numba parses a kernel's bitcode for these names, which takes most of the time of loading. It
    needs the rest only to compile another kernel that calls this one.
    """
    module, outline = binding.parse_bitcode(bitcode), ir.Module()
    for value in [*module.functions, *module.global_variables]:
        if _MANGLED in value.name and not value.is_declaration:
            ir.GlobalVariable(outline, ir.IntType(8), value.name).initializer = ir.IntType(8)(0)
    return bytes(binding.parse_assembly(str(outline)).as_bitcode())


@cache
def _digest_of(folder: Path) -> bytes:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    if not sources:  # as in a zip file
        raise FileNotFoundError(folder)
    return hashlib.sha256(b"\0".join(sources)).digest()
