"""Constraints a·x_j + b that only bound one variable, as bounds on that variable."""

from typing import NamedTuple

import numpy as np

from inexact_sqp.algebra import Box, Indices, Vector


class AffineRows(NamedTuple):
    """Row `rows[k]` of g is `slopes[k] * x[columns[k]] + offsets[k]`."""

    rows: Indices
    columns: Indices
    slopes: Vector
    offsets: Vector


class BoundRows:
    """`box` has the bounds that result, and `kept` the rows that remain constraints."""

    def __init__(self, affine: AffineRows, box: Box, sides: Box) -> None:
        rows, columns, slopes, offsets = affine
        ends = (np.array([sides.lower[rows], sides.upper[rows]]) - offsets) / slopes
        ends.sort(axis=0)
        lower, upper = box.lower.copy(), box.upper.copy()
        np.maximum.at(lower, columns, ends[0])
        np.minimum.at(upper, columns, ends[1])
        # Rows that contradict each other stay, for the solver to judge with its tolerance.
        clash = lower > upper
        self.box = Box(np.where(clash, box.lower, lower), np.where(clash, box.upper, upper))
        taken = ~clash[columns]
        self._affine = AffineRows._make(part[taken] for part in affine)
        self._ends, self._size = ends[:, taken], sides.lower.size
        self.kept = np.setdiff1d(np.arange(self._size), self._affine.rows)

    def multipliers(self, of_kept: Vector, of_box: Vector) -> tuple[Vector, Vector]:
        """Those of all rows and of the first bounds. The row that set a bound gets its share."""
        rows, columns, slopes, _ = self._affine
        of_rows, of_bounds = np.zeros(self._size), of_box.copy()
        of_rows[self.kept] = of_kept
        at_lower, at_upper = self._ends == [self.box.lower[columns], self.box.upper[columns]]
        setting = np.flatnonzero(np.where(of_box[columns] > 0, at_upper, at_lower))
        variables, first = np.unique(columns[setting], return_index=True)
        of_rows[rows[setting[first]]] = of_box[variables] / slopes[setting[first]]
        of_bounds[variables] = 0
        return of_rows, of_bounds
