"""The reference models with assembled derivatives, for the peers and for checking answers.

They share no code with `operators.gallery`, so a mistake in either shows as a failed check.
"""

from collections.abc import Callable

from benchmarks.models.base import Model
from benchmarks.models.boundary import BoundaryControl
from benchmarks.models.diffusion import DiffusionInverse
from benchmarks.models.semilinear import BoundedSemilinear, SemilinearControl

MODELS: dict[str, Callable[[int, int], Model]] = {
    "semilinear_control": SemilinearControl,
    "diffusion_inverse": DiffusionInverse,
    "bounded_semilinear": BoundedSemilinear,
    "boundary_control": BoundaryControl,
}

__all__ = [
    "MODELS",
    "BoundaryControl",
    "BoundedSemilinear",
    "DiffusionInverse",
    "Model",
    "SemilinearControl",
]
