"""Approximate inverses of one matrix. `Inverse` chooses; docs/methods/solves.md says how."""

from .base import Budget, OwnSolves, Solves, System, solve_into, solved
from .choice import ACCURACY, USES
from .inverse import Inverse, Inverses
from .multigrid import Coarsening, Multigrid
from .plan import Plan
from .polynomial import measure
from .substitution import Copies
