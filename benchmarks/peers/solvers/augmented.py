"""Solvers of v + Aᵀλ = b₁, A v = b₂, the system that ROL leaves to its user.

A is the Jacobian in ROL's variables, [c_y, c_u·whiten]. ROL's default, GMRES on the whole system,
takes several times the cycles and orthogonalizes through Python calls.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from benchmarks.arrays import Sparse, Vector
from benchmarks.models import Model, SemilinearControl
from benchmarks.multigrid import VCycle

MAX_ITERATIONS = 100
# The factor on c that puts it on the scale of y. ROL's merit function starts with a penalty of
# one on ‖c‖², under which the unscaled residual has good steps rejected.
C_SCALE = 1e-2


class Augmented(ABC):
    """The products with A at one point, and the solves there."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.iterations = 0

    def move(self, y: Vector, u: Vector) -> None:
        self.c_y: Sparse = self.model.state_jacobian(y, u)
        self._c_u: Sparse = self.model.control_jacobian(y, u)
        self._c_u_transposed: Sparse = self._c_u.T

    def forward(self, direction: Vector) -> Vector:
        dy, dv = self.model.split(direction)
        product: Vector = self.c_y @ dy + self._c_u @ self.model.whiten(dv)
        return product

    def adjoint(self, multipliers: Vector) -> Vector:
        control = self.model.whiten(self._c_u_transposed @ multipliers)
        return np.concatenate([self.c_y @ multipliers, control])

    @abstractmethod
    def solve(self, b1: Vector, b2: Vector) -> tuple[Vector, Vector]:
        """v and λ."""


class ComplexShift(Augmented):
    """For A = [K, −s I]: one complex system, (K + i s)(v_y + i s λ) = b₂ + s b_u + i s b_y.

    A V-cycle on it smooths state and adjoint together, and GCR gains nearly a digit a cycle.
    """

    TOLERANCE = 1e-2
    STALE = 0.3  # the change of K, relative to s, at which the levels are formed again

    def __init__(self, model: SemilinearControl) -> None:
        super().__init__(model)
        self._shift = model.alpha**-0.5
        self._cycle = VCycle(model.laplacian)
        self._diagonal = np.full(model.states, np.inf)

    def move(self, y: Vector, u: Vector) -> None:
        super().move(y, u)
        self._matrix = self.c_y + 1j * self._shift * sparse.eye_array(y.size, format="csr")
        diagonal = self.c_y.diagonal()
        if abs(diagonal - self._diagonal).max() > self.STALE * self._shift:
            self._cycle.refresh(self._matrix)
            self._diagonal = diagonal

    def solve(self, b1: Vector, b2: Vector) -> tuple[Vector, Vector]:
        shift, (b_y, b_u) = self._shift, self.model.split(b1)
        source = b2 + shift * b_u
        residual = source + 1j * shift * b_y
        x, size = np.zeros_like(residual), norm(residual)
        if norm(defect := source - self.c_y @ b_y) < size:  # v = b₁ is the better start
            x, residual = b_y + 0j, defect + 0j
        pairs: list[tuple[Vector, Vector]] = []  # directions, and their orthonormal images
        while norm(residual) > self.TOLERANCE * size and len(pairs) < MAX_ITERATIONS:
            direction = self._cycle(residual)
            image = self._matrix @ direction
            for old_direction, old_image in pairs:
                overlap = np.vdot(old_image, image)
                direction -= overlap * old_direction
                image -= overlap * old_image
            scale = 1 / norm(image)
            direction *= scale
            image *= scale
            step = np.vdot(image, residual)
            x += step * direction
            residual -= step * image
            pairs.append((direction, image))
        self.iterations += len(pairs)
        return np.concatenate([x.real, b_u + x.imag]), x.imag / shift


class RecycledSchur(Augmented):
    """Conjugate directions on AAᵀ, under two V-cycles for c_y.

    The control adds a few dozen large eigenvalues, which are costly to find. So all solves at a
    point share their directions, and those of a hierarchy's first point precondition the later
    ones (the limited-memory preconditioner).
    """

    TOLERANCE = 0.1
    STALE = 0.5  # the relative change of c_y's diagonal at which the hierarchy is rebuilt

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._diagonal = np.zeros(model.states)
        # A row is a direction p with ‖Aᵀp‖ = 1, then AAᵀp, then Aᵀp.
        self._rows: Vector = np.empty((0, 2 * model.states + model.variables))
        self._count = 0

    def move(self, y: Vector, u: Vector) -> None:
        super().move(y, u)
        rows = np.empty((MAX_ITERATIONS, self._rows.shape[1]))
        diagonal = self.c_y.diagonal()
        if np.any(abs(diagonal - self._diagonal) > self.STALE * diagonal):
            self._cycle, self._diagonal, self._earlier = VCycle(self.c_y), diagonal, rows[:0]
        elif not len(self._earlier):
            self._earlier = self._rows[: self._count]
        self._rows, self._count = rows, 0

    def solve(self, b1: Vector, b2: Vector) -> tuple[Vector, Vector]:
        goal = self.TOLERANCE * np.hypot(norm(b1) / C_SCALE, norm(b2))  # ROL's own test
        residual = self.forward(b1) - b2
        directions, images, lifted = self._parts(self._rows)
        steps = np.zeros(MAX_ITERATIONS)
        k = self._count
        steps[:k] = directions[:k] @ residual
        residual -= steps[:k] @ images[:k]
        while norm(residual) > goal and k < MAX_ITERATIONS:
            direction = self._precondition(residual)
            direction -= (images[:k] @ direction) @ directions[:k]
            lift = self.adjoint(direction)
            length = norm(lift)
            directions[k], lifted[k] = direction / length, lift / length
            images[k] = self.forward(lifted[k])
            steps[k] = directions[k] @ residual
            residual -= steps[k] * images[k]
            k += 1
        self.iterations += k - self._count
        self._count = k
        return b1 - steps[:k] @ lifted[:k], steps[:k] @ directions[:k]

    def _parts(self, rows: Vector) -> tuple[Vector, Vector, Vector]:
        m = self.model.states
        return rows[:, :m], rows[:, m : 2 * m], rows[:, 2 * m :]

    def _precondition(self, residual: Vector) -> Vector:
        directions, images, _ = self._parts(self._earlier)
        weights = directions @ residual
        smoothed = self._cycle(self._cycle(residual - weights @ images))
        return np.asarray(smoothed + (weights - images @ smoothed) @ directions)
