"""Control of the reversible reaction A + B ⇌ C by feeding A, over one unit of time.

    min ½ ∫ ‖c − c_d‖² + ½α ∫ ‖u‖²   subject to   a_t − d_a Δa = −r + u
                                                  b_t − d_b Δb = −r        r = k₊ a b − k₋ c
                                                  c_t − d_c Δc =  r

Finite volumes, and `size` steps of the implicit Euler method. The unknowns are numbered step by
step, and within a step species by species. The start holds the initial state at all times.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.field.model import Model
from benchmarks.field.models import cells
from benchmarks.field.models.forms import form, linear_quadratic, tracking

DIFFUSIVITIES = 0.1, 0.02, 0.005
FORWARD, BACKWARD = 5.0, 1.0  # k₊ and k₋


def build(size: int, alpha: float = 1e-3) -> Model:
    steps, dt, volume = size, 1 / size, 1 / size**3
    gradient, (s, t) = cells.gradient(size), cells.centres(size)
    diffusion = sparse.block_diag([d * gradient.T @ gradient for d in DIFFUSIVITIES])
    identity = sparse.eye_array(3 * size**2, format="csr")
    a, b, c = (  # each picks one species from the history
        cells.each_step(steps, identity[rows]) for rows in np.arange(3 * size**2).reshape(3, -1)
    )
    change = sparse.csr_array(dt * (a + b - c).T)  # from the rate r to the equations

    initial = np.concatenate([np.full(size**2, 0.2), 1 + np.cos(np.pi * s) / 2, np.zeros(size**2)])
    pattern = 0.3 + 0.2 * np.cos(np.pi * s) * np.cos(2 * np.pi * t)
    target = np.outer(dt * np.arange(1, steps + 1), pattern).ravel()
    stepping = cells.each_step(steps, identity + dt * diffusion)
    stepping -= cells.each_step(steps, identity, lag=1)
    linear = linear_quadratic(
        stepping - BACKWARD * change @ c,
        dt * a.T,
        tracking(volume * c.T @ c, c.T @ target),
        alpha * volume * sparse.eye_array(steps * size**2),
        np.pad(initial, (0, (steps - 1) * initial.size)),
    )

    def residual(y: Vector, u: Vector) -> Vector:
        return np.asarray(linear.residual(y, u) + change @ (FORWARD * (a @ y) * (b @ y)))

    def jacobian(y: Vector, u: Vector) -> tuple[Sparse, Sparse]:
        c_y, c_u = linear.jacobian(y, u)
        product = sparse.diags_array(b @ y) @ a + sparse.diags_array(a @ y) @ b
        return c_y + FORWARD * change @ product, c_u

    def hessian(y: Vector, u: Vector, adjoint: Vector) -> Sparse:
        half = form(a, FORWARD * (change.T @ adjoint), b)
        half.resize((y.size + u.size,) * 2)
        return linear.hessian(y, u, adjoint) + half + half.T

    return Model(
        functions=replace(linear, residual=residual, jacobian=jacobian, hessian=hessian),
        x0=np.append(np.tile(initial, steps), np.zeros(linear.controls)),
        kind="nonlinear",
        blocks=steps,
    )
