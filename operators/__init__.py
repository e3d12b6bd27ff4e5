"""From a model to a `Problem`: PDEs with their multigrid preconditioner, and autodiff.

`PDEProblem`, `autodiff`, `gallery` and `petsc` are public; the other submodules are private.
"""

from . import autodiff, gallery, petsc
from .pde import PDEProblem

__all__ = ["PDEProblem", "autodiff", "gallery", "petsc"]
