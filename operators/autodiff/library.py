"""What the adapters need from an autodiff library.

Only reverse mode is used: J v is the derivative of the linear map w ↦ Jᵀw, and W v that of ∇L.
So a model may have operations with nothing but a hand-written backward rule.
"""

import importlib
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from inexact_sqp.algebra import Product, Vector
from inexact_sqp.algebra.checks import check_choice, import_extra

Function: TypeAlias = Callable[..., Any]  # of the library's arrays
# From a point to the number of rows of J, v ↦ J v and w ↦ Jᵀw.
Linearization: TypeAlias = Callable[..., tuple[int, Product, Product]]


class Library(Protocol):
    """Derivatives are taken in a function's first argument."""

    def to_numpy(self, value: Any) -> Any:
        """The library's array as NumPy's; anything else as it is."""

    def as_vector(self, value: Any, name: str) -> Any:
        """What a user's function returned, an array or a list of them, as one flat array."""

    def check(self, function: Function, name: str, *arguments: Vector) -> int:
        """The length of the value. Refuses a function whose derivatives are lost or rounded."""

    def gradient(self, function: Function) -> Function: ...

    def compile(self, function: Function) -> Callable[..., Vector]:
        """The function on NumPy's arrays."""

    def linearize(self, function: Function) -> Linearization: ...


def load(name: str) -> Library:
    check_choice(name, "library", ("jax", "torch"))
    import_extra(name, name, f"library={name!r}")
    library: Library = importlib.import_module(f"{__package__}.with_{name}")
    return library


def precision_error(name: str, found: object, remedy: str) -> TypeError:
    return TypeError(
        f"{name}: expected float64 throughout, got a value in {found}, whose rounding would "
        f"stall the solver. {remedy}"
    )
