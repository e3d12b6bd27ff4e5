"""Compiled factors L Δ Uᵀ of an ordered matrix, without pivoting. If it is symmetric, U is L.

Columns of L with nearly the same rows form a supernode, which is stored as a dense panel, column
after column. Each panel takes in the products of the earlier panels that have rows in it, and is
then factorized itself (Ng and Peyton, 1993). This imports numba: go through `switch`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...algebra import Csr, Vector
from ...compiled.blas import gemm_arguments, times_transposed
from ...compiled.deadline import check_time
from ...compiled.jit import borrowing_piece, kernel
from .graph import graph_of, has_same_pattern
from .supernodes import WIDEST, Numbers, Supernodes, supernodes_of
from .triangular import SupernodalFactors

_BLOCK = 12  # columns of a panel that are factorized between two dense products
_LEAST_PRODUCT = 600  # multiplications, from which BLAS repays its call
_BETWEEN_POLLS = 2e9  # multiplications between two looks at the clock
_I: Any = np.int64
_U = np.uint64  # unsigned indices spare numba's test for negative ones, and let loops vectorize

Columns = tuple[Numbers, Numbers, Vector]


class _Work(NamedTuple):
    places: Numbers  # of each row in the panel that is being made
    waiting: Numbers  # for each panel, the first earlier one whose next row lies in it, or −1
    following: Numbers  # the rest of that list
    used: Numbers  # how many of each panel's rows have been taken in
    targets: Numbers
    scaled: Vector
    product: Vector
    arguments: NDArray[np.int32]


class Factorizer:
    """For matrices in CSC format. It keeps the supernodes while their pattern lasts."""

    def __init__(self) -> None:
        self._kept: tuple[Csr, Supernodes] | None = None

    def __call__(self, matrix: Csr, is_symmetric: bool) -> SupernodalFactors | None:
        """None if a pivot is zero or not finite. A small one spoils them, so check a solve."""
        if not (self._kept and has_same_pattern(matrix, self._kept[0])):
            self._kept = matrix, supernodes_of(graph_of(matrix.T))
        nodes, size = self._kept[1], matrix.shape[0]
        lower, pivots = np.zeros(nodes.offsets[-1]), np.empty(size)
        upper = lower if is_symmetric else np.zeros(lower.size)
        sides = _columns(matrix), _columns(matrix if is_symmetric else matrix.T.tocsc())
        heights, widths = np.diff(nodes.starts), np.diff(nodes.firsts)
        tallest, (waiting, following, used) = heights.max(), np.full((3, widths.size), -1, np.int32)
        rows = np.empty(size, np.int32), waiting, following, used, np.empty(tallest, np.int32)
        work = _Work(*rows, np.empty(WIDEST**2), np.empty(WIDEST * tallest), gemm_arguments())
        turns = np.cumsum(np.square(heights, dtype=float) * widths) // _BETWEEN_POLLS
        start = 0
        for stop in *(np.flatnonzero(np.diff(turns)) + 1).tolist(), widths.size:
            check_time()
            if not _factorize(start, stop, nodes, sides, lower, upper, is_symmetric, pivots, work):
                return None
            start = stop
        return SupernodalFactors(nodes, lower, upper, pivots, int(tallest))


def _columns(matrix: Csr) -> Columns:
    starts, rows = (part.astype(np.int32, copy=False) for part in (matrix.indptr, matrix.indices))
    return starts, rows, matrix.data


@kernel
def _factorize(start: int, stop: int, *arguments: Any) -> bool:
    return _factorize_panels(start, stop, *arguments)


@borrowing_piece
def _factorize_panels(
    start: int,
    stop: int,
    nodes: Supernodes,
    sides: tuple[Columns, Columns],
    lower: Vector,
    upper: Vector,
    is_symmetric: bool,
    pivots: Vector,
    work: _Work,
) -> bool:
    firsts, starts, rows, offsets, _ = nodes
    places, waiting, following, used = work.places, work.waiting, work.following, work.used
    for node in range(start, stop):
        first, width = _I(firsts[node]), _I(firsts[node + 1] - firsts[node])
        height = starts[node + 1] - starts[node]
        for i in range(height):
            places[rows[starts[node] + i]] = i
        for side in range(2 - is_symmetric):
            pointers, indices, entries = sides[side]
            panels = upper if side else lower
            for j in range(width):
                for at in range(pointers[first + j], pointers[first + j + 1]):
                    if indices[at] >= first + j:
                        panels[offsets[node] + j * height + places[indices[at]]] = entries[at]

        # The sources are the waiting panels, then its own earlier blocks, then its own columns.
        done, is_block_due = 0, False
        while done < width:
            source = _I(waiting[node])
            if source >= 0:
                waiting[node] = following[source]
                top = bottom = _I(used[source])
                end = starts[source + 1] - starts[source]
                while bottom < end and rows[starts[source] + bottom] < first + width:
                    bottom += 1
                _wait(source, bottom, nodes, waiting, following, used)
                left, right = 0, _I(firsts[source + 1] - firsts[source])
            elif is_block_due:
                source, top, bottom, left, right = node, done, min(done + _BLOCK, width), 0, done
            else:
                source, top, bottom, left, right = node, done, done + 1, done - done % _BLOCK, done
            for side in range(2 - is_symmetric if right > left else 0):
                a, b = (upper, lower) if side else (lower, upper)
                _subtract(nodes, a, b, pivots, source, top, bottom, left, right, node, work)
            if source != node or is_block_due:
                is_block_due = False
                continue
            column = offsets[node] + done * height
            pivots[first + done] = pivot = lower[column + done]
            if not 0 < abs(pivot) < np.inf:
                return False
            for side in range(2 - is_symmetric):
                panels, factor = (upper if side else lower), 1 / pivot
                for i in range(_U(column + done + 1), _U(column + height)):
                    panels[i] *= factor
            done += 1
            is_block_due = done % _BLOCK == 0
        _wait(node, width, nodes, waiting, following, used)
    return True


@borrowing_piece
def _wait(
    node: int, count: int, nodes: Supernodes, waiting: Numbers, following: Numbers, used: Numbers
) -> None:
    """Put a panel into the list of the one that holds its next row."""
    used[node] = count
    if nodes.starts[node] + count < nodes.starts[node + 1]:
        target = nodes.owners[nodes.rows[nodes.starts[node] + count]]
        following[node], waiting[target] = waiting[target], node


@borrowing_piece
def _subtract(
    nodes: Supernodes,
    a: Vector,
    b: Vector,
    pivots: Vector,
    source: int,
    top: int,
    bottom: int,
    left: int,
    right: int,
    target: int,
    work: _Work,
) -> None:
    """Take a[top:, left:right] Δ b[top:bottom, left:right]ᵀ of one panel from a's target panel."""
    firsts, starts, rows, offsets, _ = nodes
    scaled, product, targets = work.scaled, work.product, work.targets
    height, target_height = starts[source + 1] - starts[source], starts[target + 1] - starts[target]
    m, n, k = height - top, bottom - top, right - left
    corner = offsets[source] + left * height + top
    for c in range(k):
        pivot, column, into = pivots[firsts[source] + left + c], _U(corner + c * height), _U(c * n)
        for j in range(_U(n)):
            scaled[into + j] = pivot * b[column + j]
    if is_large := n > 1 and m * n * k >= _LEAST_PRODUCT:
        times_transposed((m, n, k), a[corner:], height, scaled, product, work.arguments)
    for i in range(_U(m if source != target else 0)):
        targets[i] = work.places[_U(rows[_U(starts[source] + top) + i])]
    for j in range(n):
        into = _U(j * m if is_large else 0)
        for c in range(0 if is_large else k):
            factor, column = scaled[c * n + j], _U(corner + c * height)
            for i in range(_U(j), _U(m)):
                product[i] = (product[i] if c else 0.0) + factor * a[column + i]
        if source == target:
            column = _U(offsets[target] + (top + j) * height + top)
            for i in range(_U(j), _U(m)):
                a[column + i] -= product[into + i]
        else:
            column = _U(offsets[target] + targets[j] * target_height)
            for i in range(_U(j), _U(m)):
                a[column + _U(targets[i])] -= product[into + i]
