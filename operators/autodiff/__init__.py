"""Problems from f and c alone, written in JAX or PyTorch."""

from .problems import pde_problem, problem

__all__ = ["pde_problem", "problem"]
