"""A sparse derivative from a few of its products, by colouring.

The matrices serve preconditioners only, so a missed entry can cost iterations but not accuracy.
"""

from typing import Any

import numpy as np
from scipy import sparse

from inexact_sqp.algebra import colour_columns, entry_rows

from .detection import Detector, with_rows

_LONG_ROW = 500  # entries; such a row would take a colour for each, and is read whole instead


class Assembler:
    """Keeps the pattern from point to point, and widens it when a check finds entries outside."""

    def __init__(self) -> None:
        self._colouring: _Colouring | None = None
        self._is_dense = False

    def __call__(self, operator: Any) -> Any | None:
        """The operator as a CSR matrix, or None if it is not sparse or not finite."""
        if self._is_dense or not (detector := Detector(operator)).is_finite:
            return None
        colouring = self._colouring
        guess = colouring.fill(operator) if colouring else sparse.csr_array(operator.shape)
        if not detector.wrong_rows(guess).size:
            return guess
        matrix = detector.complete(guess)
        if matrix is None:
            self._is_dense = True
            return None
        self._colouring = _Colouring(abs(matrix) + colouring.pattern if colouring else matrix)
        return self._colouring.fill(operator)  # the same bits as in a later solve


class _Colouring:
    """Columns of one colour share no row, so one product gives all their entries."""

    def __init__(self, matrix: Any) -> None:
        is_long = np.diff(matrix.indptr) > _LONG_ROW
        self._long_rows = np.flatnonzero(is_long)
        self.pattern = matrix.astype(bool).astype(np.float32)
        short = sparse.csr_array(sparse.diags_array(~is_long, dtype=np.float32) @ self.pattern)
        short.sort_indices()
        short.indices, short.indptr = short.indices.astype(np.int32), short.indptr.astype(np.int32)
        self._short = short
        self._colours = colour_columns(short)
        rows = entry_rows(short)
        colours = self._colours[short.indices]
        counts = np.bincount(colours)
        entries = np.split(np.argsort(colours, kind="stable"), np.cumsum(counts)[:-1])
        self._entries = [(places, rows[places]) for places in entries]

    def fill(self, operator: Any) -> Any:
        matrix = self._short.astype(np.float64)
        for colour, (places, rows) in enumerate(self._entries):
            matrix.data[places] = operator.matvec((self._colours == colour) * 1.0)[rows]
        return with_rows(matrix, self._long_rows, operator)
