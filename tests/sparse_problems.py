"""Plain problems with sparse Jacobians of several kinds, each with its start."""

import numpy as np
import pyamg
from scipy import sparse

from benchmarks.models.diffusion import DiffusionInverse
from benchmarks.models.semilinear import SemilinearControl
from inexact_sqp import Problem
from operators.gallery.mesh import along_axes


def laplacian(*shape):
    return sparse.csr_array(pyamg.gallery.poisson(shape, format="csr"))


def from_model(model, **changes):
    cost = model.objective_hessian()
    functions = {
        "objective": model.objective,
        "gradient": model.gradient,
        "constraints": model.constraints,
        "jacobian": model.jacobian,
        "hessian": lambda x, multipliers: cost + model.constraint_hessian(x, multipliers),
    }
    return Problem(**functions | changes), np.zeros(model.variables)


def semilinear(grid, dim=2, alpha=1e-4, **changes):
    return from_model(SemilinearControl(grid, dim, alpha), **changes)


def inverse(grid, dim=2):
    return from_model(DiffusionInverse(grid, dim))


def without_hints(pde, x0):
    """A `PDEProblem` of the gallery as a plain problem."""
    problem = Problem(
        objective=pde.objective,
        gradient=pde.gradient,
        constraints=pde.constraints,
        jacobian=lambda x: sparse.hstack(pde._structure.model.jacobian(*pde.split(x))),
        hessian=lambda x, multipliers: pde._structure.model.hessian(*pde.split(x), multipliers),
        bounds=pde.bounds,
    )
    return problem, x0


def quartic(matrix, right, weights=1.0, target=0.0, **changes):
    """Minimize Σ weights ((x − target)²/2 + x⁴/4) subject to matrix x = right."""
    problem = Problem(
        objective=lambda x: np.sum(weights * ((x - target) ** 2 / 2 + x**4 / 4)),
        gradient=lambda x: weights * (x - target + x**3),
        constraints=lambda x: matrix @ x - right,
        jacobian=lambda x: matrix,
        hessian=lambda x, multipliers: sparse.diags_array(weights * (1 + 3 * x**2)),
        **changes,
    )
    return problem, np.zeros(matrix.shape[1])


def network(side, dim=2, **changes):
    """Flows on a closed lattice, whose balances sum to zero: A lacks rank by one."""
    step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    balance = sparse.vstack(along_axes(step, dim)).T.tocsr()
    supply = np.random.default_rng(0).normal(size=side**dim)
    return quartic(balance, supply - supply.mean(), **changes)


def oscillator(steps):
    """Van der Pol's oscillator brought to rest by a force, in Euler steps. x = [p; v; u]."""
    dt, one = 5 / steps, sparse.eye_array(steps, format="csr")
    last, first = sparse.eye_array(steps, k=-1, format="csr"), np.eye(1, steps)[0]

    def constraints(x):
        p, v, u = x.reshape(3, -1)
        force = (1 - p * p) * v - p + u
        return np.concatenate([p - last @ p - first - dt * v, v - last @ v - dt * force])

    def jacobian(x):
        p, v, _ = x.reshape(3, -1)
        by_p, by_v = (sparse.diags_array(dt * entries) for entries in (2 * p * v + 1, p * p - 1))
        rows = [[one - last, -dt * one, None], [by_p, one - last + by_v, -dt * one]]
        return sparse.block_array(rows)

    def hessian(x, multipliers):
        (p, v, _), weight = x.reshape(3, -1), 2 * dt * multipliers[steps:]
        mixed = np.concatenate([weight * p, np.zeros(steps)])
        diagonal = dt + np.concatenate([weight * v, np.zeros(2 * steps)])
        return sparse.diags_array([mixed, diagonal, mixed], offsets=[-steps, 0, steps])

    problem = Problem(
        objective=lambda x: dt * (x @ x) / 2,
        gradient=lambda x: dt * x,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
    )
    return problem, np.zeros(3 * steps)


def with_rows(problem, matrix, right, **changes):
    """The problem with the further constraints matrix x = right."""
    return Problem(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=lambda x: np.concatenate([problem.constraints(x), matrix @ x - right]),
        jacobian=lambda x: sparse.vstack([problem.jacobian(x), sparse.csr_array(matrix)]),
        hessian=lambda x, multipliers: problem.hessian(x, multipliers[: -matrix.shape[0]]),
        **changes,
    )


def repeated(problem, rows, offset=0.0):
    """The problem with its first rows twice: contradictory ones if the offset is not zero."""

    def hessian(x, multipliers):
        summed = multipliers[:-rows].copy()
        summed[:rows] += multipliers[-rows:]
        return problem.hessian(x, summed)

    return Problem(
        objective=problem.objective,
        gradient=problem.gradient,
        constraints=lambda x: np.concatenate([c := problem.constraints(x), c[:rows] - offset]),
        jacobian=lambda x: sparse.vstack([a := problem.jacobian(x), a[:rows]]),
        hessian=hessian,
    )
