"""What runs around every algorithm: options, the loop, verdicts, limits and checkpoints."""

from .driver import Driver
from .infeasibility import multipliers_rule_out
from .iteration import Iteration
from .monitor import Monitor
from .stopping import GAP, StoppingTest, Targets
