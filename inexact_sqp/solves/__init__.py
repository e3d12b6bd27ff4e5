"""Approximate inverses of one matrix. `Inverse` chooses among them; docs/solves.md says how."""

from .base import Budget, Csr, Indices, OwnSolves, Solves, System, solved
from .choice import ACCURACY, USES
from .inverse import Inverse, Inverses
from .multigrid import Coarsening, Multigrid
from .plan import Plan
from .polynomial import measure

__all__ = [
    "ACCURACY",
    "USES",
    "Budget",
    "Coarsening",
    "Csr",
    "Indices",
    "Inverse",
    "Inverses",
    "Multigrid",
    "OwnSolves",
    "Plan",
    "Solves",
    "System",
    "measure",
    "solved",
]
