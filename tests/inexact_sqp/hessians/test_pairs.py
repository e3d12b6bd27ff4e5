"""The vectors that a solve hands to its secant matrix, recomputed from its iterates."""

from itertools import pairwise

import numpy as np
import pytest

from inexact_sqp import VariableMetric
from inexact_sqp.hessians.matrix import SecantMatrix
from tests.problems import hs39


@pytest.mark.parametrize("update", ["augmented-lagrangian", "structured", "augmented-scale"])
def test_s_y_and_q_are_tapias(update, monkeypatch):
    seen, steps, learn = [], [], SecantMatrix.update
    monkeypatch.setattr(SecantMatrix, "update", lambda b, *v: seen.append(v) or learn(b, *v))
    problem, x0, _ = hs39()
    VariableMetric.paper(update=update, max_iterations=6).solve(problem, x0, callback=steps.append)
    assert len(seen) == 6
    for (s, y, q), (old, new) in zip(seen[1:], pairwise(steps), strict=True):
        a, a_new = (np.array(problem.jacobian(step.x)) for step in (old, new))
        assert s == pytest.approx(new.x - old.x)
        assert y == pytest.approx(new.multipliers @ (a_new - a))  # (1.6), as f is linear
        if update == "augmented-lagrangian":  # (4.3)
            assert q == pytest.approx(
                problem.constraints(new.x) @ a_new - problem.constraints(old.x) @ a
            )
        else:  # (4.6)
            assert q == pytest.approx(a_new @ s @ a_new)
