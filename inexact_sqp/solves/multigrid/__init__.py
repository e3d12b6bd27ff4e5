"""Cycles on pyamg's hierarchies, as approximate state and adjoint solves."""

from .cycle import Multigrid, compiled_levels
from .hierarchy import Coarsening, is_symmetric
from .reuse import ReusedMultigrid

__all__ = ["Coarsening", "Multigrid", "ReusedMultigrid", "compiled_levels", "is_symmetric"]
