import numpy as np
from scipy import sparse

from inexact_sqp import InexactNewton, PiecewiseLineSearch, ReducedSecant

SOLVES = {  # the driver, and the arguments of the model
    "2D": (InexactNewton(), (31, 2), {}),
    "3D": (InexactNewton(), (15, 3), {}),
    "general": (InexactNewton(), (31, 2), {"preconditioner": "general"}),
    "bounds": (InexactNewton(), (31, 2), {"control_bounds": (-100, 150)}),
    "new levels": (InexactNewton(), (31, 2, 1e-6), {"control_bounds": (-300, 400)}),
    "reduced secant": (ReducedSecant(memory=30), (15, 2), {}),
    "piecewise": (PiecewiseLineSearch(memory=30), (15, 2), {}),
}


def convection(grid=20):
    """c_y of −Δy + 10 ∂₁y = u, an H¹ control cost, and a target."""
    h, shape = 1 / (grid + 1), (grid, grid)
    second = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=shape) / h**2
    upwind = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=shape) / h
    cost = 1e-5 * (sparse.kronsum(second, second) + sparse.eye_array(grid**2))
    return sparse.kronsum(second + 10 * upwind, second), cost, np.linspace(0, 1, grid**2)
