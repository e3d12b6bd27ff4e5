"""A problem during one solve: its counted calls, its points, and what is kept beside them."""

from .evaluator import NOISE_MARGIN, RUNAWAY, Evaluator, Point, Values
from .logbook import Logbook
from .resumable import Resumable, State, entries
from .structure import Structure, structure_of
