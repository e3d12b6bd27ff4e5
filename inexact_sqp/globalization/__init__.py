"""What makes a step safe far from a solution: the merit function, searches and restoration."""

from .line_search import Accepted
from .maratos import Corrections, Remedies
from .merit import Merit
from .moves import Estimate, Move, Stall
from .progress import IdleSteps, objective_noise

__all__ = [
    "Accepted",
    "Corrections",
    "Estimate",
    "IdleSteps",
    "Merit",
    "Move",
    "Remedies",
    "Stall",
    "objective_noise",
]
