"""Positive definite matrices for the dense subproblem."""

import numpy as np
from scipy.linalg import eigvalsh

from ..algebra import ROUNDING, Vector
from ..evaluation import Point
from ..hessians import active_rows

_AUGMENTATIONS = 1.0, 1e2, 1e4  # the values of C to try, over B's largest entry [tuned]
_NEGLIGIBLE = 1e-10  # a relative eigenvalue or singular value that counts as zero [rounding]
_LEAST_PIVOT = 1e-13  # of Cholesky's factorization, over its diagonal entry [rounding]


def convexified(b: Vector, equalities: Vector) -> tuple[Vector, float]:
    """B + C AᵀA + shift, and the shift. C changes no step (Tapia's Proposition 3.1)."""
    if _is_definite(b):
        return b, 0.0
    normals, size = _unit_rows(equalities), np.abs(b).max() or 1.0
    for factor in _AUGMENTATIONS:
        augmented = b + factor * size * normals.T @ normals
        if _is_definite(augmented):
            return augmented, 0.0
    shift = max(-2 * eigvalsh(augmented)[0], _NEGLIGIBLE * size)
    return augmented + shift * np.eye(len(b)), shift


def definite_shift(b: Vector) -> float:
    least = _NEGLIGIBLE * (np.abs(b).max() or 1.0)
    return 0.0 if _is_definite(b) else max(-2 * eigvalsh(b)[0], least)


def with_true_curvature(b: Vector, point: Point, jacobian: Vector) -> Vector:
    """B, with |Zᵀ W Z| on the null space Z of the active constraints: a product for each column."""
    free = np.ones(point.n, dtype=bool)
    if point.bound_multipliers is not None:
        free = point.bound_multipliers == 0
    normals = _unit_rows(jacobian[np.ix_(active_rows(point, point.multipliers) > 0, free)])
    # Columns that no active row uses stay coordinate vectors, whatever their units.
    is_used = np.zeros(point.n, dtype=bool)
    is_used[free] = normals.any(axis=0)
    _, values, rows = np.linalg.svd(normals[:, is_used[free]])
    tangents = rows[np.count_nonzero(values > _NEGLIGIBLE) :]
    z = np.zeros((len(tangents), point.n))
    z[:, is_used] = tangents
    z = np.vstack([z, np.eye(point.n)[free & ~is_used]])
    reduced = np.array([z @ point.hessian.matvec(row) for row in z]).reshape(len(z), len(z))
    slope = point.space.norm(z @ point.lagrangian_gradient)
    if not np.isfinite(reduced).all() or not (reduced.any() or slope > point.optimality_noise):
        return b
    values, vectors = np.linalg.eigh(reduced + reduced.T)
    values, basis = np.abs(values) / 2, vectors.T @ z
    across = np.eye(point.n) - z.T @ z
    floor = ROUNDING * values.max() or slope / max(point.x_norm, 1.0)  # a step as long as x
    along = basis.T * np.maximum(values, floor) @ basis
    return np.asarray(along + across @ b @ across)


def _unit_rows(matrix: Vector) -> Vector:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1.0))


def _is_definite(matrix: Vector) -> bool:
    """Whether Cholesky's pivots stay clear of rounding."""
    try:
        pivots = np.diag(np.linalg.cholesky(matrix)) ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > _LEAST_PIVOT * np.diag(matrix)).all())
