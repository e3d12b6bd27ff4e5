"""What runs around every algorithm: options, the loop, verdicts, limits and checkpoints."""

from .driver import Driver
from .loop import Iteration
from .monitor import Monitor
from .stopping import Targets

__all__ = ["Driver", "Iteration", "Monitor", "Targets"]
