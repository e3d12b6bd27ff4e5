"""Reduced secant methods: they need solves with the Jacobian, and no second derivatives."""

from .options import PiecewiseLineSearch, ReducedSecant

__all__ = ["PiecewiseLineSearch", "ReducedSecant"]
