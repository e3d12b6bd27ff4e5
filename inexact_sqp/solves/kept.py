"""Whether the solves of an earlier matrix serve a new one, as they are or after a cheap update."""

import numpy as np
from numpy.typing import NDArray

from ..algebra import ASSEMBLY, InPlaceOperator, Operator, Vector
from .base import Built, SmoothProbe, Solves, System, solve_into
from .multigrid import Multigrid
from .polynomial import Polynomial

_LARGEST_DRIFT = 0.3  # of the diagonal; and of a cycle's error on a smooth vector
_LARGEST_LOSS = 0.1  # the same for solves that were accurate when new
_SLIGHT = 0.1  # a change of the row sums that does not matter
_MILD = -1e-8, 0.01  # a growth of the diagonal alone, since the set-up, that needs no trial


class Kept:
    """Solves serve another matrix if its diagonal is near theirs, which rough vectors feel, and if
    they are not much worse on a smooth vector than they were when new.

    A classical cycle first takes in the change of the row sums, as from a reaction or a shift.
    A smooth change of a diffusion's coefficient is one too, once the matrix is scaled on both
    sides to its former couplings: that is Liouville's transformation.
    """

    def __init__(self, built: Built, system: System, sums: Vector) -> None:
        self.solves = solves = built.solves
        self._probe = built.probe or SmoothProbe(solves, system, is_diffusive=False)
        self._cycle = solves if isinstance(solves, Multigrid) and solves.is_scalar else None
        self._sums, self._couplings = sums, system.diagonal - sums
        self._growth: NDArray[np.float32] = np.zeros(sums.size, np.float32)

    def serves(self, system: System, sums: Vector, may_rescale: bool) -> bool:
        cycle = self._cycle
        if not isinstance(self.solves, _Rescaled) and self._follows(system, sums):
            return True
        if not (may_rescale and cycle and cycle.is_symmetric) or cycle.lifting:
            return False
        couplings = system.diagonal - sums
        scales = np.sqrt(np.where(couplings == self._couplings, 1.0, self._couplings / couplings))
        if not 0 < scales.min() <= scales.max() < np.inf:
            return False
        scaled, self.solves = _scaled(system, scales), _Rescaled(cycle, scales)
        return self._follows(scaled, scaled.product(np.ones(system.size)), _LARGEST_LOSS)

    def _follows(self, system: System, sums: Vector, most_loss: float = _LARGEST_DRIFT) -> bool:
        entries, cycle, space = system.diagonal, self._cycle, system.space
        drift = space.combine(1.0, entries, -1.0, sums if cycle else self._sums)
        space.axpy(-1.0, self._couplings, drift)
        np.divide(drift, entries, out=drift)
        largest = max(np.fmax.reduce(drift, initial=0), -np.fmin.reduce(drift, initial=0))
        if not largest <= _LARGEST_DRIFT:
            return False
        if cycle:
            change = space.combine(1.0, sums, -1.0, self._sums, out=drift)
            if largest <= ASSEMBLY and np.all(np.abs(change) <= _SLIGHT * np.abs(sums)):
                return True
            cycle.add_diagonal(change)
            self._sums = sums
            self._growth += np.divide(change, entries, out=change)
            is_mild = self._growth.min() >= _MILD[0] and self._growth.max() <= _MILD[1]
            if is_mild and largest <= ASSEMBLY:
                return True
        if isinstance(self.solves, Polynomial):
            self.solves.system = system
        loss = self._probe.error(cycle or self.solves, system) - self._probe.first_error
        return loss <= (most_loss if cycle else _LARGEST_LOSS)


def _scaled(system: System, scales: Vector) -> System:
    """S A S, for products and its diagonal."""

    def apply(v: Vector, out: Vector, factor: float, add: bool) -> None:
        np.multiply(scales, system.product(scales * v), out=out)

    scaled = System(Operator(InPlaceOperator((system.size,) * 2, apply), (system.size,) * 2, ""))
    scaled.space, scaled.diagonal = system.space, scales * scales * system.diagonal
    return scaled


class _Rescaled:
    """A⁻¹ = S (S A S)⁻¹ S."""

    takes_rows = True

    def __init__(self, solves: Solves, scales: Vector) -> None:
        self._solves, self._scales = solves, scales

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        b *= self._scales
        solve_into(self._solves, b, out, transposed)
        out *= self._scales

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)
