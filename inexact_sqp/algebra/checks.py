"""Conversion of what users pass and return, with errors that name the argument."""

import difflib
import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from .types import Vector

EPSILON = float(np.finfo(np.float64).eps)
ASSEMBLY = 1e-12  # the relative error of an assembled matrix's entries
ROUNDING = 10 * EPSILON  # the relative error of a short computation


def as_real_array(value: Any, name: str) -> Vector:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise TypeError(f"{name}: expected an array of real numbers ({error})") from None
    if array.dtype.kind == "O":  # as from a table with mixed columns
        strangers = [entry for entry in array.flat if not isinstance(entry, Real)]
        if strangers:
            raise TypeError(f"{name}: expected real numbers, got {type(strangers[0]).__name__}")
    elif array.dtype.kind not in "biuf":
        found = "complex values" if array.dtype.kind == "c" else array.dtype.type.__name__
        raise TypeError(f"{name}: expected real numbers, got {found}")
    return array.astype(np.float64, copy=False)


def as_vector(value: Any, size: int | None, name: str) -> Vector:
    """A contiguous float64 vector, which may share memory with `value`."""
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype == np.float64:
        return np.ascontiguousarray(value)  # nearly every product's case
    array: Any = value if sparse.issparse(value) else as_real_array(value, name)
    is_flat = sum(extent != 1 for extent in array.shape) <= 1
    if not is_flat or size not in (None, math.prod(array.shape)):
        expected = "a vector" if size is None else f"shape ({size},)"
        raise ValueError(f"{name}: expected {expected}, got shape {array.shape}")
    if sparse.issparse(array):
        array = as_real_array(array.toarray(), name)
    return np.ascontiguousarray(array.reshape(-1))


def as_finite_vector(value: Any, size: int | None, name: str) -> Vector:
    vector = as_vector(value, size, name)
    if not np.isfinite(vector).all():
        index = np.flatnonzero(~np.isfinite(vector))[0]
        raise ValueError(f"{name}: expected finite values, got {vector[index]} at index {index}")
    return vector


def as_scalar(value: Any, name: str) -> float:
    array = as_real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name}: expected a scalar, got shape {array.shape}")
    return float(array.item())


def as_pair(value: Any, name: str, expected: str) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name}: expected the pair {expected}, got {type(value).__name__}")
    return value[0], value[1]


def import_extra(module: str, extra: str, user: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'{user} needs the extra `{extra}`: pip install ".[{extra}]"') from error


def check_functions(required: dict[str, Any], optional: dict[str, Any]) -> None:
    given = {name: value for name, value in optional.items() if value is not None}
    for name, value in (required | given).items():
        if not callable(value):
            raise TypeError(f"{name}: expected a function, got {type(value).__name__}")


def check_number(
    value: Any, name: str, *, below: float = math.inf, allow_zero: bool = False
) -> None:
    """Require a real number in (0, below), or in [0, below)."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name}: expected a number, got {value!r}")
    if not (0 < float(value) < below or (allow_zero and value == 0)):
        interval = f"{'[' if allow_zero else '('}0, {below:g})"
        raise ValueError(f"{name}: expected a number in {interval}, got {value!r}")


def check_integer(value: Any, name: str, *, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name}: expected an integer, got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name}: expected at least {least}, got {value!r}")


def check_choice(value: Any, name: str, choices: Collection[object]) -> None:
    if (not np.isscalar(value) and value is not None) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}: expected one of {listed}, got {value!r}")


def check_keywords(given: Collection[str], known: Collection[str], owner: str) -> None:
    for name in given:
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
            near = [option for option in known if _start_alike(name, option)] or near
            hint = f" Did you mean {near[0]}?" if near else ""
            raise TypeError(
                f"{name}: expected an option of {owner}, got this unknown one.{hint} "
                f"The options are {', '.join(known)}."
            )


def _start_alike(first: str, second: str) -> bool:
    """As do "maxiter" and "max_iterations", or "tolerance" and "tol"."""
    short, long = sorted((first.replace("_", ""), second.replace("_", "")), key=len)
    return long.startswith(short)
