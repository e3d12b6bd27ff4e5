"""Block substitution with a block lower triangular matrix, of which time stepping is a case.

A solve runs forward through the blocks, and the transposed one backward. Equal blocks share one
set-up, as do successive time steps that are nearly equal. A step that is not solved exactly starts
from the step before: from zero, its error would damp the solution a little more at every step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..algebra import ASSEMBLY, Csr, Indices, Vector
from ..compiled.deadline import check_time
from .base import Built, Solves, solve_into, solved
from .structure import Partition

_LEAST_STEPS = 4  # fewer blocks are more likely to be the fields of a steady model
_NEARLY_EQUAL = 0.01  # the error that a step may gain from using the set-up of an earlier one


class _Block(NamedTuple):
    own: slice
    known: slice  # the unknowns that `rows` multiplies
    guess: slice | None  # the step before, if this one starts from it
    rows: Csr
    columns: Csr  # the transpose of `rows`
    solves: Solves


def substitution(matrix: Csr, parts: Partition, build: Callable[[Csr], Built]) -> Built:
    """`matrix` is the caller's to give away, and has no duplicates."""
    if parts.order is not None:
        matrix = matrix[parts.order][:, parts.order]
        matrix.sort_indices()
    starts, sizes = parts.edges[:-1], np.diff(parts.edges)
    firsts = np.minimum.reduceat(np.append(matrix.indices, starts[-1]), matrix.indptr[starts])
    follows = (firsts < starts) & (sizes <= np.roll(sizes, 1))
    has_steps = np.convolve(follows, np.ones(_LEAST_STEPS - 1)).max() == _LEAST_STEPS - 1
    blocks: list[_Block] = []
    set_ups, is_exact, is_accurate = _SetUps(build), True, True
    for start, size, first, is_step in zip(starts, sizes, firsts, follows & has_steps, strict=True):
        check_time()
        own, rows = slice(start, start + size), matrix[start : start + size]
        built = set_ups.of(rows[:, own], is_step)
        guess = None
        if is_step and not built.is_exact:
            guess = slice(blocks[-1].own.start, blocks[-1].own.start + size)
        known = slice(min(first, start), own.stop if guess else start)
        rows = rows[:, known]
        blocks.append(_Block(own, known, guess, rows, rows.T, built.solves))
        is_exact, is_accurate = is_exact and built.is_exact, is_accurate and built.is_accurate
    kind = f"{sizes.size} {'equal ' * (set_ups.count == 1)}blocks"
    name = f"{'time stepping' if has_steps else kind} by {' and '.join(set_ups.names)}"
    if set_ups.count == 1 and (firsts >= starts).all():
        copies = Copies(built.solves, int(sizes[0]))
        if parts.order is None:
            return Built(copies, name, is_exact, is_accurate)
        own, nothing = slice(matrix.shape[0]), sparse.csr_array((matrix.shape[0], 0))
        blocks = [_Block(own, slice(0), None, nothing, nothing.T, copies)]
    return Built(Substitution(blocks, parts.order), name, is_exact, is_accurate)


class _SetUps:
    """The solves of the diagonal blocks so far."""

    def __init__(self, build: Callable[[Csr], Built]) -> None:
        self._build, self.count = build, 0
        self.names: dict[str, None] = {}  # an ordered set
        self._made: dict[int, tuple[Csr, Built]] = {}  # by a hash of the entries
        self._latest: tuple[Csr, Built] | None = None

    def of(self, block: Csr, is_step: bool) -> Built:
        key = hash((block.indices.tobytes(), block.data.astype(np.float32).tobytes()))
        if (found := self._made.get(key)) and _are_equal(block, found[0]):
            return found[1]
        if is_step and self._latest and _serves(*self._latest, block):
            return self._latest[1]
        built = self._build(block)
        self._latest = self._made[key] = block, built
        self.count += 1
        self.names[built.name] = None
        return built


def _are_equal(a: Csr, b: Csr) -> bool:
    """Up to the rounding of an assembly."""
    is_alike = np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
    return is_alike and np.allclose(a.data, b.data, rtol=ASSEMBLY, atol=0)


def _serves(old: Csr, built: Built, new: Csr) -> bool:
    """Whether an inexact solve would hardly notice the change, on a vector rough and smooth."""
    if built.is_exact or old.shape != new.shape:
        return False
    probe = np.random.default_rng(0).random(old.shape[0])
    change = solved(built.solves, new @ probe - old @ probe)
    return bool(np.abs(change).max() <= _NEARLY_EQUAL)


class Copies:
    """Equal blocks side by side, as of several sources. They are solved as one block of vectors."""

    takes_rows = True

    def __init__(self, solves: Solves, size: int) -> None:
        self.solves, self.size = solves, size  # of one

    def solve(self, b: Vector, out: Vector, transposed: bool = False) -> None:
        solve_into(self.solves, b.reshape(-1, self.size), out.reshape(-1, self.size), transposed)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self.solve(b, out, transposed=True)


class Substitution:
    def __init__(self, blocks: list[_Block], order: Indices | None) -> None:
        self._blocks, self._order = blocks, order

    def solve(self, b: Vector, out: Vector) -> None:
        self._in_order(self._forward, b, out)

    def solve_transposed(self, b: Vector, out: Vector) -> None:
        self._in_order(self._backward, b, out)

    def _in_order(self, sweep: Callable[[Vector, Vector], None], b: Vector, out: Vector) -> None:
        if self._order is None:
            sweep(b, out)
        else:
            sweep(b.take(self._order), b)
            out[self._order] = b

    def _forward(self, b: Vector, out: Vector) -> None:
        for own, known, guess, rows, _, solves in self._blocks:
            if guess:
                out[own] = out[guess]
            if rows.nnz:
                b[own] -= rows @ out[known]
            solves.solve(b[own], out[own])
            if guess:
                out[own] += out[guess]

    def _backward(self, b: Vector, out: Vector) -> None:
        for own, known, guess, _, columns, solves in reversed(self._blocks):
            solves.solve_transposed(b[own].copy() if guess else b[own], out[own])
            if columns.nnz:
                b[known] -= columns @ out[own]
            if guess:
                b[guess] += b[own]
