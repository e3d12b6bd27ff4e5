"""Models on an interval, small enough for a dense peer."""

import numpy as np
from scipy import optimize, sparse

from operators import PDEProblem

SIZE = 24
H = 1 / (SIZE + 1)
POINTS = H * np.arange(1, SIZE + 1)
ACROSS = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(SIZE + 1, SIZE), format="csr")
STIFFNESS = ACROSS.T @ ACROSS / H
TARGET = 2 * np.sin(np.pi * POINTS) + np.sin(3 * np.pi * POINTS)
ON_STATE, ON_CONTROL = np.repeat([H, 0], SIZE), np.repeat([0, H], SIZE)


def heated(alpha=1e-3, **changes):
    """Steer y to `TARGET` by the source u of −y'' + y³ = u."""
    mass = H * sparse.eye_array(SIZE)
    parts = {
        "objective": lambda y, u: H / 2 * np.sum((y - TARGET) ** 2 + alpha * u**2),
        "gradient": lambda y, u: (H * (y - TARGET), alpha * H * u),
        "residual": lambda y, u: STIFFNESS @ y + H * (y**3 - u),
        "jacobian": lambda y, u: (STIFFNESS + sparse.diags_array(3 * H * y**2), -mass),
        "hessian": lambda y, u, adjoint: sparse.diags_array(
            H * np.append(1 + 6 * y * adjoint, np.full(SIZE, alpha))
        ),
        "regularization": alpha * mass if alpha else None,
    }
    return PDEProblem(states=SIZE, controls=SIZE, **parts | changes), np.zeros(2 * SIZE)


def layered_state(u):
    return np.linalg.solve((ACROSS.T * np.exp(u) @ ACROSS).toarray() / H, np.full(SIZE, 10 * H))


LAYERS = 2.0 * (np.abs(np.linspace(0, 1, SIZE + 1) - 0.35) < 0.2) - 2
DATA = layered_state(LAYERS)


def layered(beta=1e-3, epsilon=1e-3, **changes):
    """Recover `LAYERS` in −(eᵘ y')' = 10, with smoothed total variation and a small L² cost."""
    jumps = sparse.csr_array(ACROSS.T)

    def length(u):
        return np.sqrt((jumps @ u) ** 2 + epsilon)

    def cost(y, u):
        return beta * (jumps.T * (epsilon / length(u) ** 3) @ jumps + H * sparse.eye_array(u.size))

    def gradient(y, u):
        return H * (y - DATA), beta * (jumps.T @ (jumps @ u / length(u)) + H * u)

    @np.errstate(over="ignore", invalid="ignore")  # the solver shortens such a step
    def residual(y, u):
        return jumps @ (np.exp(u) * (ACROSS @ y)) / H - 10 * H

    def coupling(y, u):
        return sparse.csr_array(ACROSS.T * (np.exp(u) * (ACROSS @ y) / H))

    def hessian(y, u, adjoint):
        mixed, diagonal = coupling(adjoint, u), sparse.diags_array(adjoint @ coupling(y, u))
        blocks = [[H * sparse.eye_array(SIZE), mixed], [mixed.T, cost(y, u) + diagonal]]
        return sparse.block_array(blocks, format="csr")

    parts = {
        "objective": lambda y, u: (
            H / 2 * np.sum((y - DATA) ** 2) + beta * (length(u).sum() + H / 2 * u @ u)
        ),
        "gradient": gradient,
        "residual": residual,
        "jacobian": lambda y, u: (ACROSS.T * (np.exp(u) / H) @ ACROSS, coupling(y, u)),
        "hessian": hessian,
        "regularization": cost,
    }
    return PDEProblem(states=SIZE, controls=SIZE + 1, **parts | changes), np.zeros(2 * SIZE + 1)


def slsqp(problem, x0, sides=()):
    """The optimal value by SciPy, for a problem that has no side constraints of its own."""
    pde = optimize.NonlinearConstraint(
        problem.constraints, 0, 0, lambda x: problem.jacobian(x) @ np.eye(x.size)
    )
    found = optimize.minimize(
        problem.objective,
        x0,
        jac=problem.gradient,
        method="SLSQP",
        bounds=problem.bounds and optimize.Bounds(*problem.bounds),
        constraints=[pde, *sides],
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert found.success, found.message
    return found.fun


def joule(**changes):
    """A current heats a rod: −v'' = u and −t'' = exp(−t) v², with y = [v; t]. u = 0 is a saddle."""
    mass, nothing, alpha = H * sparse.eye_array(SIZE), np.zeros(SIZE), 1e-7
    wanted, diagonal = TARGET * POINTS, sparse.diags_array

    def residual(y, u):
        v, t = np.split(y, 2)
        return np.append(STIFFNESS @ v - H * u, STIFFNESS @ t - H * np.exp(-t) * v**2)

    def jacobian(y, u):
        v, t = np.split(y, 2)
        heat = H * np.exp(-t) * v
        rows = [[STIFFNESS, None], [diagonal(-2 * heat), STIFFNESS + diagonal(heat * v)]]
        return sparse.block_array(rows, format="csr"), sparse.vstack([-mass, 0 * mass], "csr")

    def hessian(y, u, adjoint):
        v, t = np.split(y, 2)
        weight = -H * np.exp(-t) * adjoint[SIZE:]
        mixed = diagonal(-2 * weight * v)
        rows = [[diagonal(2 * weight), mixed], [mixed, diagonal(H + weight * v**2)]]
        return sparse.block_diag([sparse.block_array(rows), alpha * mass], "csr")

    parts = {
        "objective": lambda y, u: H / 2 * np.sum((y[SIZE:] - wanted) ** 2 + alpha * u**2),
        "gradient": lambda y, u: (np.append(nothing, H * (y[SIZE:] - wanted)), alpha * H * u),
        "residual": residual,
        "jacobian": jacobian,
        "hessian": hessian,
        "regularization": alpha * mass,
    }
    return PDEProblem(states=2 * SIZE, controls=SIZE, **parts | changes), np.zeros(3 * SIZE)
