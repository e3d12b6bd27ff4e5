"""Stand-ins for a Hessian: differences of gradients, and secant updates.

"Tapia" in this package is "On secant updates for use in general constrained optimization" (1988).
"""

from .formula import Scale
from .matrix import DAMPING, Update
from .model import SecantModel, active_residual, active_rows
from .operator import SecantHessian, check_update
from .stand_ins import MEMORY, WithDifferences, WithUpdates
