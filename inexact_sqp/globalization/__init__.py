"""What makes a step safe far from a solution: the merit function, searches and restoration."""

from .line_search import SHORTEST, Accepted, armijo_search
from .maratos import Correction, Corrections, Remedies
from .merit import Merit
from .moves import Estimate, Move, Stall
from .progress import CLEAR_FALL, NO_DECREASE, NO_DESCENT, NO_PROGRESS, IdleSteps, objective_noise
from .restoration import EXACT, NormalEquations, RankDeficient, has_feasible_point, tightened
