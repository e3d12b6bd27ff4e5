"""Vector operations, products, norms and the merit function, against NumPy."""

import numpy as np
import pytest
from scipy import sparse

from inexact_sqp.algebra import Operator, VectorSpace, one_norm, two_norm
from inexact_sqp.evaluation import Values
from inexact_sqp.globalization import Merit

pytestmark = pytest.mark.usefixtures("path")


@pytest.mark.parametrize("size", [0, 1, 2048, 20_011])
def test_vector_operations(size):
    space, rows = VectorSpace(size), np.random.default_rng(size).normal(size=(5, size))
    x, y, weights = rows[3].copy(), rows[4].copy(), np.array([0.5, -2, 3])
    assert space.dot(x, y) == pytest.approx(x @ y)
    np.testing.assert_allclose(space.dots(rows, x), rows @ x)
    space.add_rows(weights, rows[:3], x)
    np.testing.assert_allclose(x, rows[3] + weights @ rows[:3], atol=1e-14)
    space.axpy(2, rows[0], space.scale(3, y, out=y))
    np.testing.assert_allclose(y, 3 * rows[4] + 2 * rows[0], atol=1e-14)
    older, x = rows[2].copy(), rows[3].copy()
    space.recur(tuple(weights), (rows[0], rows[1], older), 4.0, x)
    np.testing.assert_allclose(older, weights @ rows[:3], atol=1e-14)
    np.testing.assert_allclose(x, rows[3] + 4 * older, atol=1e-14)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_norms_neither_overflow_nor_underflow(unit):
    assert VectorSpace(2).norm(np.array([3.0, -4]) * unit) / unit == pytest.approx(5)
    assert np.isnan(VectorSpace(2).norm(np.array([unit, np.nan])))


@pytest.mark.parametrize("seed", range(8))
def test_sparse_products(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 400, 2)
    dense = rng.normal(size=(m, n)) * (rng.random((m, n)) < [0, 0.01, 0.3, 1][seed % 4])
    matrix = sparse.csr_array(np.triu(dense) if seed % 3 else dense)
    if seed == 6:
        matrix.indices, matrix.indptr = matrix.indices.astype(int), matrix.indptr.astype(int)
    operator, x, y = Operator(matrix, (m, n), "matrix"), rng.normal(size=n), rng.normal(size=m)
    np.testing.assert_allclose(operator.matvec(x), matrix @ x, atol=1e-12)
    out = x.copy()
    operator.apply_transposed(y, out, -2.0, add=True)
    np.testing.assert_allclose(out, x - 2 * matrix.T @ y, atol=1e-12)


@pytest.mark.parametrize("columns", [8, 120])
def test_norm_estimates(columns):
    space, matrix = VectorSpace(1), np.random.default_rng(0).normal(size=(70, columns))
    products = [matrix.__matmul__, matrix.T.__matmul__]
    assert 0.8 < two_norm(products * 3, columns, space) / np.linalg.norm(matrix, 2) <= 1
    share = one_norm(*products, columns, space) / np.linalg.norm(matrix, 1)
    assert (0.999999 if columns == 8 else 0.7) < share < 1.000001


def test_merit_functions():
    space, c = VectorSpace(2), np.array([3.0, -4])
    values = Values(np.zeros(1), 1.0, c, 5.0)
    assert Merit(space, 2)(values) == 11
    assert Merit(space, 2, "l1")(values) == 15
    assert Merit(space, 1, "l1", weights=np.array([2.0, 0.5]))(values) == 9
    assert Merit(space, 2, multipliers=np.ones(2))(values) == 10
    assert Merit(space, 2)(Values(np.zeros(1), np.nan, c, 5.0)) == np.inf
