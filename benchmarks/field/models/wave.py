"""Active damping of a sound pulse in a room with rigid walls, over one unit of time.

    min ½ ∫ ‖p‖² + ½α ∫ ‖u‖²   subject to   p_t + div v = u,   v_t + ∇p = 0

The grid is Yee's staggered one, and the implicit midpoint rule takes `size` steps. It conserves
energy, so nothing damps the error of an inexact step. The unknowns are numbered step by step.
"""

import numpy as np
from scipy import sparse

from benchmarks.field.model import Model
from benchmarks.field.models import cells
from benchmarks.field.models.forms import linear_quadratic, origin, quadratic


def build(size: int, alpha: float = 1e-2) -> Model:
    steps, dt, volume = size, 1 / size, 1 / size**3
    gradient, (s, t) = cells.gradient(size), cells.centres(size)
    skew = sparse.block_array([[None, -gradient.T], [gradient, None]])
    identity = sparse.eye_array(skew.shape[0])
    new, old = identity + dt / 2 * skew, identity - dt / 2 * skew
    pressure = sparse.eye_array(skew.shape[0], size**2)  # puts cell values among a step's unknowns
    pulse = pressure @ np.exp(-40 * ((s - 0.35) ** 2 + (t - 0.45) ** 2))
    functions = linear_quadratic(
        cells.each_step(steps, new) - cells.each_step(steps, old, lag=1),
        cells.each_step(steps, dt * pressure),
        quadratic(cells.each_step(steps, volume * pressure @ pressure.T)),
        alpha * volume * sparse.eye_array(steps * size**2),
        np.pad(old @ pulse, (0, (steps - 1) * pulse.size)),
    )
    return Model(functions=functions, x0=origin(functions), kind="quadratic", blocks=steps)
