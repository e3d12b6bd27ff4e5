"""The primal-dual system of a step, and Krylov solves with it under the limits of a solve."""

from .solvers import Solvers, hidden_negative_curvature
from .system import PrimalDualSystem, Trial, smooth_slope
