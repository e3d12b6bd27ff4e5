import sys

import numpy as np
import pytest

from inexact_sqp import InexactNewton, Problem, VariableMetric
from tests.sparse_problems import network

pyplot = pytest.importorskip("matplotlib.pyplot")


def test_the_panels_show_the_history(tmp_path):
    well = Problem(  # concave at the start, so that there is a shift
        objective=lambda x: x[0] ** 4 - x[0] ** 2,
        gradient=lambda x: [4 * x[0] ** 3 - 2 * x[0], 0],
        constraints=lambda x: x[1] - 0.01,
        jacobian=lambda x: [0, 1],
    )
    result = InexactNewton().solve(well, [0.1, 0])
    residuals, inner, shifts, lengths = result.plot(tmp_path / "a.png").axes
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert not pyplot.get_fignums()
    for values, name in [
        (residuals.lines[0].get_ydata(), "optimality"),
        (residuals.lines[1].get_ydata(), "infeasibility"),
        ([bar.get_height() for bar in inner.patches], "inner_iterations"),
        (shifts.lines[0].get_ydata(), "shift"),
        (lengths.lines[0].get_ydata(), "step_length"),
    ]:
        assert list(np.nan_to_num(values)) == [getattr(row, name) for row in result.history]


@pytest.mark.filterwarnings("error")
def test_a_result_without_steps_goes_to_pyplot():
    figure = VariableMetric(max_iterations=0).solve(*network(3)).plot()
    assert pyplot.get_fignums() == [figure.number]
    assert [text.get_text() for text in figure.axes[3].texts] == ["no steps"]
    pyplot.close(figure)


def test_errors_name_the_argument_or_the_extra(monkeypatch):
    result = VariableMetric(max_iterations=0).solve(*network(3))
    with pytest.raises(TypeError, match="path: expected a file name"):
        result.plot(3)
    monkeypatch.delitem(sys.modules, "inexact_sqp.plot")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match="needs the extra `plot`"):
        result.plot()
