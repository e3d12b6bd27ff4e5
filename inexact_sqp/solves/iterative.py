"""The iterative solves that may suit a matrix, in the order in which to try them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..algebra import Csr
from .base import Built, Solves, System
from .multigrid import Aggregation, Coarsening, Multigrid, lowest_modes
from .multigrid.components import Components, elastic_components, find_components
from .saddle import constraint_rows, saddle_point

_MOST = 0.75  # of the rows
_UNSUITED = 8  # the usual degree of classical multigrid on a matrix of another kind
_DOMINANT = 1.25  # the most that a diffusion's couplings add up to, over its diagonal
_ROUNDED = 1e-9  # the share of its couplings by which a row's sum may be negative


class Method(NamedTuple):
    """Costs are in cycles of classical multigrid on the same matrix, as measured on its kind."""

    name: str
    set_up: float
    cycle: float  # one application
    usual_degree: float  # the applications that one accurate solve takes


SMOOTHING = Method("Gauss-Seidel", 8, 0.7, 1)
QUICK = Method("classical multigrid", 15, 1.0, 1)
THOROUGH = Method("classical multigrid in two passes", 30, 1.3, 1)
UNTHINNED = Method("classical multigrid with full coarse levels", 40, 2.0, 1.5)
DIVIDED = Method("classical multigrid on scaled rows", 30, 1.3, 1.5)
AGGREGATION = Method("aggregation multigrid", 50, 1.0, 2.5)
WITH_MODES = Method("aggregation multigrid with the lowest modes", 170, 1.3, 2)
SCHUR = Method("a Schur complement method", 60, 1.2, 7)
USERS = Method("multigrid on the given coarsening", 0, 1.0, 1)


class Candidate(NamedTuple):
    method: Method
    make: Callable[[], Built]


def is_diffusive(system: System) -> bool:
    """Whether most rows and columns are nearly an M-matrix's, which classical multigrid suits."""
    rows, entries = system.sample
    diagonal, is_coupling = system.diagonal[rows], entries.col != rows[entries.row]
    mirrored = system.stored[entries.col, rows[entries.row]]
    sums, *sizes = (
        np.bincount(entries.row, is_coupling * values, rows.size)
        for values in (entries.data, np.abs(entries.data), np.abs(mirrored))
    )
    is_stable = np.sign(diagonal) * (diagonal + sums) >= -_ROUNDED * sizes[0]
    return bool(np.mean(is_stable & (np.maximum(*sizes) <= _DOMINANT * np.abs(diagonal))) > _MOST)


def _is_like_mass(system: System) -> bool:
    """Whether the couplings add to the diagonal. Coarse levels then do nothing but fill in."""
    rows, entries = system.sample
    is_coupling = entries.col != rows[entries.row]
    return bool(np.sign(system.diagonal[rows])[entries.row] @ (is_coupling * entries.data) > 0)


class Candidates:
    """Nothing is looked for in the matrix until the candidates before have been turned down."""

    def __init__(
        self,
        system: System,
        coarsening: Coarsening | None = None,
        build: Callable[[Csr], Built] | None = None,
    ) -> None:
        self._system, self._coarsening, self._build = system, coarsening, build
        self._latest: Solves | None = None
        self._is_symmetric = self._is_thorough = False  # as the last classical cycle found

    def __iter__(self) -> Iterator[Candidate]:
        system = self._system
        if self._coarsening:
            yield self._multigrid(USERS, coarsening=self._coarsening)
            return
        has_diagonal = system.operator.diagonal().all() if system.added is not None else True
        if not (has_diagonal and system.diagonal.all()):
            yield from self._schur()
        if not system.diagonal.all():
            return
        if is_like_mass := _is_like_mass(system):
            yield self._multigrid(SMOOTHING, most_levels=0)
        if elastic := elastic_components(system):
            yield from self._aggregations(elastic)
        elif not is_like_mass:
            yield from self.classical()
        if has_diagonal:
            yield from self._schur()
        if elastic or is_like_mass:
            for method, make in self.classical():
                yield Candidate(method._replace(usual_degree=_UNSUITED), make)
        if not elastic and (components := find_components(system)):
            yield from self._aggregations(components)

    def classical(self) -> Iterator[Candidate]:
        yield self._multigrid(QUICK)
        if not self._is_thorough:
            yield self._multigrid(THOROUGH, thorough=True)
        if not self._is_symmetric:
            # Slight couplings may be all that holds some mode, as across closed streamlines.
            yield self._multigrid(UNTHINNED, thorough=True, thinned=False)
            yield self._multigrid(DIVIDED, thorough=True, divides_rows=True)

    def _aggregations(self, components: Components) -> Iterator[Candidate]:
        system, fields = self._system, components.fields

        def plain() -> Built:
            built = self._cycle(AGGREGATION, aggregation=Aggregation(components, system.size))
            self._latest = built.solves
            return built._replace(name=f"{built.name} on {fields} fields")

        def with_modes() -> Built:
            rotations = 1 if fields == 2 else 3
            modes = lowest_modes(system, self._latest or plain().solves, rotations)
            self._latest = None
            built = self._cycle(WITH_MODES, aggregation=Aggregation(components, system.size, modes))
            return built._replace(name=f"{built.name} on {fields} fields")

        yield Candidate(AGGREGATION, plain)
        yield Candidate(WITH_MODES, with_modes)

    def _schur(self) -> Iterator[Candidate]:
        if self._build and (is_constraint := constraint_rows(self._system)) is not None:
            yield Candidate(SCHUR, partial(saddle_point, self._system, is_constraint, self._build))

    def _multigrid(self, method: Method, **options: Any) -> Candidate:
        return Candidate(method, lambda: self._cycle(method, **options))

    def _cycle(self, method: Method, **options: Any) -> Built:
        operator = self._system.operator
        cycle = Multigrid(operator.matrix, operator.name, self._system.added, **options)
        self._is_symmetric, self._is_thorough = cycle.is_symmetric, cycle.is_thorough
        return Built(cycle, method.name)
