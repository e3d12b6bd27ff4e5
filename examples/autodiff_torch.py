"""Control of −Δy + y³ = u with 130,050 variables, from f and c alone (extra `torch`)."""

import torch

from inexact_sqp import InexactNewton
from operators import autodiff

side, alpha = 255, 1e-4
h = 1 / (side + 1)
t = h * torch.arange(1, side + 1, dtype=torch.float64)
s, zero = t[:, None], torch.zeros(side, side)
target = 8 * torch.exp(-20 * ((s - 0.4) ** 2 + (t - 0.55) ** 2))
target -= 3 * torch.sin(2 * torch.pi * s) * torch.sin(2 * torch.pi * t)


def objective(y, u):
    return h**2 / 2 * torch.sum((y - target) ** 2 + alpha * u**2)


def residual(y, u):
    p = torch.nn.functional.pad(y, (1, 1, 1, 1))  # y = 0 on the boundary
    return (4 * y - p[:-2, 1:-1] - p[2:, 1:-1] - p[1:-1, :-2] - p[1:-1, 2:]) / h**2 + y**3 - u


problem, x0 = autodiff.pde_problem(
    "torch", objective=objective, residual=residual, state=zero, control=zero
)
result = InexactNewton().solve(problem, x0, verbose=True)
print(result)
