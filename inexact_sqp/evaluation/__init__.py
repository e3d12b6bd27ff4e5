"""A problem during one solve: its counted calls, its points, and what is kept beside them."""

from .advice import Advice
from .evaluator import Evaluator, Values
from .logbook import Logbook
from .point import NOISE_MARGIN, RUNAWAY, TINY_SYSTEM, Point
from .resumable import Resumable, State, entries
from .revision import better_units
from .side_rows import hidden_side_rows, steep_side_rows
from .state_solves import StateSolves
from .structure import Structure, structure_of
from .units import Units, over, times
