"""Reference models, written with nothing but the public interface.

Each function returns `(problem, x0)`. `python -m operators.gallery --help` runs them.
"""

from .inverse import diffusion_inverse
from .semilinear import semilinear_control

__all__ = ["diffusion_inverse", "semilinear_control"]
