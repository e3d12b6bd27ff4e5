"""The levels that a coarse primal-dual system may be put on, and what each promises."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..algebra import Csr, Vector
from ..solves import Budget, System
from ..solves.factorization import Cost, rough_cost
from ..solves.iterative import is_diffusive
from ..solves.multigrid import Spaces
from .coarse import CoarseSystem, Fine, Transfer
from .eliminated import elimination_cost
from .nested import Nested

_LARGEST = 40_000  # states or controls on a level that may be factorized
_NESTED = 1 / 8  # the most entries of a level that may be iterated on, as a share of c_y's
_ROUGHNESS = 2  # the usual factor by which a rough cost is too high
_MOST_DENSE = 1 << 25  # entries of the coarse c_y⁻¹ c_u, which take 256 MiB
_LEAST, _GROWTH = 5, 7  # a solve to four digits takes _LEAST + _GROWTH √ρ iterations


@dataclass(eq=False)
class Level:
    depths: tuple[int, int]  # of the states and of the controls
    cost: Cost  # of the factorization: rough until one has been planned
    eliminates: bool  # whether that goes through the dense reduced Hessian
    diagonals: tuple[Vector, Vector]  # of the Galerkin matrices of c_y and R, when they were made
    share: float  # its entries over those of c_y
    inner: "Level | None" = None  # if it is nested: the next level, whose `cost` it has
    strength: float = math.nan  # ρ, the ratio of JᵀW_yy J to R on its roughest controls
    surprise: float | None = None  # its measured iterations over the predicted ones

    @property
    def seconds(self) -> float:
        """A level has only a few factors, and its ordering takes what the kernels would save."""
        return self.cost.superlu_seconds

    @property
    def nest(self) -> list["Level"]:
        return [self, *(self.inner.nest if self.inner else ())]

    @property
    def predicted(self) -> float:
        return _LEAST + _GROWTH * math.sqrt(self.strength)


class CoarseLevels:
    """Finest first. There are none unless c_y is a diffusion, which classical coarsening suits."""

    def __init__(self, c_y: Csr, cost: Csr) -> None:
        self.all: list[Level] = []
        system = System.of(c_y, "jacobian(y, u)[0]")
        if not (system.diagonal.all() and is_diffusive(system)):
            return
        self._diagonal = system.diagonal
        largest = max(_LARGEST, _NESTED * system.size)
        self._states = Spaces(c_y, system.operator.name, largest)
        self._controls = Spaces(cost, "regularization", largest)
        for depth, matrix in reversed(list(enumerate(self._states.matrices))):
            if not depth or matrix is None or not (level := self._paired(depth, matrix, c_y.nnz)):
                continue
            if self.all and level.share <= _NESTED:
                self.all.insert(0, replace(level, cost=self.all[0].cost, inner=self.all[0]))
            if max(part.size for part in level.diagonals) <= _LARGEST:
                self.all.insert(0, level)

    def _paired(self, depth: int, matrix: Csr, fine_entries: int) -> Level | None:
        """Uncoupled parts of c_y are taken for sources, each of which meets all the controls."""
        parts, states = connected_components(matrix, directed=False)[0], matrix.shape[0]
        other = int(np.argmin(np.abs(np.log(np.array(self._controls.sizes) * parts / states))))
        if (cost := self._controls.matrices[other]) is None:
            return None
        rough, fields = rough_cost(matrix), 2 * parts + 1
        entries, flops = rough.entries * fields**2 / parts, rough.flops * fields**3 / parts
        rows = 2 * states + cost.shape[0]
        whole = Cost(
            min(entries / _ROUGHNESS, rows**2 / 2), min(flops / _ROUGHNESS, rows**3 / 6), rows
        )
        alone = Cost(rough.entries / _ROUGHNESS, rough.flops / _ROUGHNESS)
        by_parts = elimination_cost(alone, states, cost.shape[0])
        eliminates = (
            by_parts.superlu_seconds < whole.superlu_seconds
            and states * cost.shape[0] <= _MOST_DENSE
        )
        diagonals = matrix.diagonal(), cost.diagonal()
        least = by_parts if eliminates else whole
        return Level((depth, other), least, eliminates, diagonals, matrix.nnz / fine_entries)

    def measure_strengths(self, levels: list[Level], fine: Fine) -> None:
        """From one random control each, with the Galerkin matrices' diagonals in their place."""
        states, controls, random = self._states, self._controls, np.random.default_rng(0)
        with np.errstate(all="ignore"):
            weights = self._diagonal / fine.c_y.diagonal()  # a coefficient has changed since
            if states.weights is not None:
                weights *= states.weights
            for level in dict.fromkeys(part for each in levels for part in each.nest):
                (depth, other), (of_states, of_cost) = level.depths, level.diagonals
                of_cost = (1 + fine.shift) * of_cost
                if fine.barrier is not None:
                    of_cost = of_cost + controls.restricted(fine.barrier, other)
                control = random.choice([-1.0, 1.0], of_cost.size) / np.sqrt(of_cost)
                source = weights * (fine.c_u @ controls.prolonged(control, other))
                state = states.restricted(source, depth) / of_states
                energy = float(states.restricted(fine.observed, depth) @ state**2)
                level.strength = energy / of_cost.size if energy >= 0 else math.inf

    def system(self, level: Level, budget: Budget, nested: Nested | None = None) -> CoarseSystem:
        y = rows = Transfer(self._states.prolongation(level.depths[0]))
        if (weights := self._states.weights) is not None:
            rows = Transfer(sparse.csr_array(sparse.diags_array(weights) @ y.matrix))
        u = Transfer(self._controls.prolongation(level.depths[1]))
        return CoarseSystem(y, u, rows, budget, level.eliminates, nested)
