"""The `Library` of JAX. Each function is compiled once, and a point only renews its residuals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np

from inexact_sqp.algebra import Product, Vector

from .library import Function, Linearization, precision_error

# A context for this thread alone, so the user's configuration stays as it is.
_float64 = partial((jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64, True)
_LONG = np.float64, np.complex128


def to_numpy(value: Any) -> Any:
    return value  # NumPy converts JAX's arrays by itself


def as_vector(value: Any, name: str) -> Any:
    parts = value if isinstance(value, list | tuple) else [value]
    if not parts or not all(isinstance(part, jax.Array | np.ndarray | float) for part in parts):
        raise TypeError(f"{name}: expected JAX arrays, got {type(value).__name__}")
    return jnp.concatenate([jnp.ravel(part) for part in parts])


def check(function: Function, name: str, *arguments: Vector) -> int:
    with _float64():
        program = jax.make_jaxpr(function)(*arguments)
    for found in (*_narrowings(program), program.out_avals[0].dtype):
        if found != np.float64:
            raise precision_error(name, found, "Remove the cast, or the dtype of the array.")
    return int(program.out_avals[0].size)


def gradient(function: Function) -> Function:
    differentiated: Function = jax.grad(lambda *arguments: function(*arguments).sum())
    return differentiated


def compile(function: Function) -> Callable[..., Vector]:
    return partial(_run, jax.jit(function))


def linearize(function: Function) -> Linearization:
    def record(x: Any, *others: Any) -> Any:
        """The value and the pullback: a tree of arrays, which compiled code can take and return."""
        return jax.vjp(lambda x: function(x, *others), x)

    def push(value: Any, pullback: Any, v: Any) -> Any:
        return jax.vjp(pullback, jnp.zeros_like(value))[1]((v,))[0]

    recorder, pusher = jax.jit(record), jax.jit(push)
    puller = jax.jit(lambda pullback, w: pullback(w)[0])

    def at(*arguments: Vector) -> tuple[int, Product, Product]:
        with _float64():
            value, pullback = recorder(*arguments)
        return value.size, partial(_run, pusher, value, pullback), partial(_run, puller, pullback)

    return at


def _run(compiled: Function, *arguments: Any) -> Vector:
    with _float64():
        return np.asarray(compiled(*arguments))


def _narrowings(program: Any) -> Iterator[Any]:
    """The shorter floating-point types to which the program and those inside it round float64."""
    for equation in getattr(getattr(program, "jaxpr", program), "eqns", ()):
        if equation.primitive.name == "convert_element_type":
            source, target = equation.invars[0].aval, equation.params["new_dtype"]
            is_short = jnp.issubdtype(target, jnp.inexact) and target not in _LONG
            if is_short and source.dtype in _LONG and not source.weak_type:
                yield target
        for parameter in equation.params.values():
            for inner in parameter if isinstance(parameter, tuple) else [parameter]:
                yield from _narrowings(inner)
