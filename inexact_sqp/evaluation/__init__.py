"""A problem during one solve: its counted calls, its points, and what is kept beside them."""

from .evaluator import Evaluator, Point, Values
from .logbook import Logbook
from .resumable import Resumable, State, entries
from .structure import Structure, structure_of

__all__ = [
    "Evaluator",
    "Logbook",
    "Point",
    "Resumable",
    "State",
    "Structure",
    "Values",
    "entries",
    "structure_of",
]
