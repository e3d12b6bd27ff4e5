"""What runs around every algorithm: options, the loop, verdicts, limits and checkpoints."""

from .driver import Driver
from .loop import INFEASIBLE_MESSAGE, Iteration, preconditioner_advice
from .monitor import Monitor
from .stopping import GAP, StoppingTest, Targets
