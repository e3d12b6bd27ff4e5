"""Control of −Δy + y³ = u with 130,050 variables, from f and c alone (extra `jax`)."""

import jax.numpy as jnp
import numpy as np

from inexact_sqp import InexactNewton
from operators import autodiff

side, alpha = 255, 1e-4
h = 1 / (side + 1)
s, t = h * (1 + np.indices((side, side)))
target = 8 * np.exp(-20 * ((s - 0.4) ** 2 + (t - 0.55) ** 2))
target -= 3 * np.sin(2 * np.pi * s) * np.sin(2 * np.pi * t)


def objective(y, u):
    return h**2 / 2 * jnp.sum((y - target) ** 2 + alpha * u**2)


def residual(y, u):
    p = jnp.pad(y, 1)  # y = 0 on the boundary
    return (4 * y - p[:-2, 1:-1] - p[2:, 1:-1] - p[1:-1, :-2] - p[1:-1, 2:]) / h**2 + y**3 - u


zero = np.zeros((side, side))
problem, x0 = autodiff.pde_problem(
    "jax", objective=objective, residual=residual, state=zero, control=zero
)
result = InexactNewton().solve(problem, x0, verbose=True)
print(result)
