"""From a PDE model to a `Problem`, with its multigrid preconditioner.

`PDEProblem` and `gallery` are the public interface; the other submodules are private.
"""

from . import gallery
from .pde import PDEProblem

__all__ = ["PDEProblem", "gallery"]
