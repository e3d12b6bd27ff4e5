"""The preconditioner of a problem that has none, made from the entries of a sparse Jacobian."""

from .choice import AutomaticPreconditioner

__all__ = ["AutomaticPreconditioner"]
