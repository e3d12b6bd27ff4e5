"""Bounds and inequalities: an equality method on a sequence of barrier subproblems.

With a slack s for each inequality, and v = [x; s], the subproblem of the parameter μ is

    minimize f(x) − μ Σ log (distance of v from a finite bound)   subject to   c(x) − s = 0.

Section 7 of Byrd, Curtis and Nocedal (2010) proposes this extension. Its box is in `iteration.py`.
"""

from .bounds import moved_inside
from .evaluator import original_of, with_state
from .iteration import BarrierIteration
