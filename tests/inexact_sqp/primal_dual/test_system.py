from dataclasses import astuple

import numpy as np
import pytest

from inexact_sqp.evaluation import Evaluator, Point, Structure
from inexact_sqp.krylov import Minres
from inexact_sqp.primal_dual import PrimalDualSystem
from tests.problems import altered, random_quadratic


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usefixtures("path")
def test_the_scalars_of_a_trial_need_no_product_and_match_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    problem, matrix, _ = random_quadratic(seed, 8, 3, indefinite=True)
    metric, x, multipliers = np.diag(rng.uniform(1, 2, 8)), rng.normal(size=8), rng.normal(size=3)
    evaluator = Evaluator(Structure(altered(problem, metric=metric)), 8)
    point = Point(evaluator, evaluator.values(x), multipliers)
    system = PrimalDualSystem(point, evaluator.metric, weight=0.3, shift=0.7)
    z, product = rng.normal(size=11), np.empty(11)
    system.multiply(z, product)
    residual = system.right_hand_side() - product

    w, a, g = matrix[:8, :8] + 0.7 * metric, matrix[8:, :8], problem.gradient(x)
    d, delta = z[:8], 0.3 * z[8:]
    rho, r = w @ d + a.T @ (multipliers + delta) + g, a @ d + point.c
    expected = g @ d, d @ w @ d, d @ d, d @ metric @ d, *map(np.linalg.norm, (a @ d, rho, r))
    before = astuple(evaluator.counts)
    assert astuple(system.measure(Minres(system, z, residual, point.space))) == pytest.approx(
        expected
    )
    assert astuple(evaluator.counts) == before
    renewed = np.full(11, np.nan)
    assert astuple(system.confirm(z, renewed)) == pytest.approx(expected)
    np.testing.assert_allclose(renewed, residual, atol=1e-12)
