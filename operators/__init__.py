"""From a model to a `Problem`: PDEs with their multigrid preconditioner, and autodiff.

`PDEProblem`, `autodiff` and `gallery` are the public interface; the other submodules are private.
"""

from . import autodiff, gallery
from .pde import PDEProblem

__all__ = ["PDEProblem", "autodiff", "gallery"]
