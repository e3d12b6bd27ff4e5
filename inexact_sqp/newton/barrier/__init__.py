"""Bounds and inequalities: Algorithm INS on a sequence of barrier subproblems.

With a slack s for each inequality, and v = [x; s], the subproblem of the parameter μ is

    minimize f(x) − μ Σ log room(v)   subject to   c(x) − s = 0,

where each finite bound on v is a wall, and its room is the distance of v from it. This is the
extension that section 7 of Byrd, Curtis and Nocedal (2010) proposes.
"""

from .interior import moved_inside
from .iteration import BarrierIteration

__all__ = ["BarrierIteration", "moved_inside"]
