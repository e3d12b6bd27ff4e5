"""A sparse W from one difference for each group of columns (Curtis, Powell and Reid, 1974).

A constraint's curvature couples only the variables of its row, so W has the pattern of AᵀA and a
diagonal, unless f couples others. One more difference, in a random direction, tells.
"""

import numpy as np
from scipy import sparse

from ..algebra import Csr, Product, Vector, colour_columns
from .point import Point

_MOST_GROUPS = 50  # differences for one matrix [cap]
_AGREED = 1e-3  # the relative error of the check's product that is no missing entry [tuned]


def sparse_hessian(point: Point, product: Product, steps: Vector, is_sure: bool) -> Csr | None:
    """`steps` are for each variable's difference, and infinite where it is fixed."""
    if (pattern := _pattern(point)) is None:
        return None
    groups = colour_columns(pattern)
    if groups.max() >= _MOST_GROUPS:
        return None
    is_free = np.isfinite(steps)
    steps = np.where(is_free, steps, 0.0)
    images = np.array([product(steps * (groups == group)) for group in range(groups.max() + 1)])
    rows, columns = pattern.tocoo().coords
    kept = is_free[rows] & is_free[columns]
    rows, columns = rows[kept], columns[kept]
    # Each entry is found twice. A variable near its bound has a short step, and little weight.
    changes = images[groups[columns], rows] + images[groups[rows], columns]
    entries = changes / (steps[rows] + steps[columns])
    matrix = sparse.csr_array((entries, (rows, columns)), pattern.shape)
    if is_sure:
        return matrix
    probe = steps * point.space.probe(point.n)
    measured = product(probe) * is_free
    error = point.space.norm(matrix @ probe - measured)
    return matrix if error <= _AGREED * point.space.norm(measured) else None


def _pattern(point: Point) -> Csr | None:
    if (jacobian := point.given_jacobian.matrix) is None:
        return None
    rows = sparse.csr_array(jacobian)
    rows = sparse.csr_array((np.ones(rows.nnz, bool), rows.indices, rows.indptr), rows.shape)
    rows = rows[np.diff(rows.indptr) <= _MOST_GROUPS]  # a long row is mostly a linear one
    if np.bincount(rows.indices, minlength=1).max() > _MOST_GROUPS:
        return None
    return sparse.csr_array(rows.T @ rows + sparse.eye_array(point.n, dtype=bool))
