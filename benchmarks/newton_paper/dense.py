"""Algorithm INS on dense matrices, straight from the paper and sharing nothing with the driver.

It confirms the counts of `InexactNewton.paper()`. With `floor=1` it also shows where the table's
differ: (4.2) then reads ‖(ρ, r)‖ ≤ κ max(‖(∇L, c)‖, 1), which is not what the paper prints.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.arrays import Vector
from benchmarks.cutest.task import Answer, Task

KAPPA, EPSILON, TAU, ETA, BETA, PSI = 1e-2, 1e-2, 0.2, 1e-8, 10.0, 10.0  # Table 6.1
SIGMA = TAU * (1 - EPSILON)


def solve(task: Task, with_hessian: bool, verbose: bool, floor: float = 0.0) -> Answer:
    n, x, multipliers, penalty, inner = task.n, task.x0, np.zeros(task.m), 0.1, 0
    g_tol, c_tol = (1e-6 * max(abs(v).max(), 1) for v in (task.gradient(x), task.constraints(x)))
    for k in itertools.count():
        g, c, a = task.gradient(x), task.constraints(x), task.jacobian(x)
        kkt = np.concatenate([g + a.T @ multipliers, c])
        if abs(kkt[:n]).max() <= g_tol and abs(c).max() <= c_tol:  # (6.1), (6.2)
            return Answer(x, True, "CONVERGED", k, inner)
        if k == task.max_iterations or task.is_overdue:
            return Answer(x, False, "ITERATION_LIMIT", k, inner)
        step, penalty, count = _step(task.hessian(x, multipliers), a, g, kkt, penalty, floor)
        inner, d = inner + count, step[:n]
        merit, slope = _merit(task, x, penalty), g @ d - penalty * (norm(c) - norm(c + a @ d))
        length = 1.0
        while not _merit(task, x + length * d, penalty) <= merit + ETA * length * slope:  # (4.8)
            length /= 2
            if length <= 1e-6:
                return Answer(x, False, "STALLED", k, inner)
        x, multipliers = x + length * d, multipliers + length * step[n:]
    raise AssertionError


def norm(v: Vector, order: float | None = None) -> float:
    return float(np.linalg.norm(v, order))


def _merit(task: Task, x: Vector, penalty: float) -> float:
    return task.objective(x) + penalty * norm(task.constraints(x))


def _step(
    w: Vector, a: Vector, g: Vector, kkt: Vector, penalty: float, floor: float
) -> tuple[Vector, float, int]:
    """Algorithm INS-step: (d, δ), the new π and the count of GMRES iterations."""
    (m, n), c = a.shape, norm(kkt[g.size :])
    theta, a_square = 1e-8 * max(norm(w, 1), 1), min(n * norm(a, 1) ** 2, m * norm(a, np.inf) ** 2)
    matrix, step, shift, count = np.block([[w, a.T], [a, np.zeros((m, m))]]), 0 * kkt, 1e-4, 0
    while True:
        for step in _gmres(matrix, -kkt, step):  # noqa: B020
            count += 1
            d, residual = step[:n], matrix @ step + kkt
            rho, r, curvature = norm(residual[:n]), norm(residual[n:]), d @ matrix[:n, :n] @ d / 2
            nu = norm(a @ d) ** 2 / a_square  # (6.6)
            upsilon = d @ d - nu  # (6.7)
            least = max(curvature, theta * upsilon)
            reduction = -g @ d + penalty * (c - r)  # (2.7)
            reduces = reduction >= least + SIGMA * penalty * max(c, r - c)  # (3.12)
            is_curved = curvature >= theta * upsilon or PSI * nu >= upsilon  # (4.4)
            if c > 0 and r <= EPSILON * c and rho <= BETA * c and is_curved:  # Test II
                trial = float((g @ d + least) / ((1 - TAU) * (c - r)))  # (4.5)
                return step, trial + 1e-4 if trial > penalty else penalty, count
            if reduces and norm(residual) <= KAPPA * max(norm(kkt), floor):  # Test I
                return step, penalty, count
            if not (reduces or is_curved):  # (4.7)
                break
        else:
            if shift > 1e-4 or count == step.size:  # if not, W may be what made the matrix singular
                return step, penalty, count
        matrix[:n, :n] += shift * np.eye(n)
        shift *= 10


def _gmres(matrix: Vector, b: Vector, z: Vector) -> Iterator[Vector]:
    """The iterates, from Arnoldi's basis V and directions U whose images K U are orthonormal."""
    basis, directions, images = np.zeros((3, b.size, b.size))
    v = residual = b - matrix @ z
    for j in range(b.size):
        for _ in range(2):
            v = v - basis[:j] @ v @ basis[:j]
        if not norm(v) > 0:
            return
        u = basis[j] = v / norm(v)
        v = image = matrix @ u
        for _ in range(2):
            weights = images[:j] @ image
            u, image = u - weights @ directions[:j], image - weights @ images[:j]
        if not norm(image) > 1e-14 * norm(v):
            return
        directions[j], images[j] = u / norm(image), image / norm(image)
        z = z + (images[j] @ residual) * directions[j]
        yield z
