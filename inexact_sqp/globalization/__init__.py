"""What makes a step safe far from a solution: the merit function, searches and restoration."""

from .funnel import Funnel
from .line_search import Accepted, armijo_search
from .maratos import Correction, Corrections, Remedies
from .merit import Merit
from .moves import Estimate, Move, Stall
from .normal_equations import EXACT, NormalEquations, RankDeficient, tightened
from .progress import IdleSteps
from .restoration import LOWER, OUT_OF_REACH, Restored, is_flat, restored
