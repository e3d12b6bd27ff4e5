import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import inexact_sqp.problem
from benchmarks.optima import OPTIMA
from inexact_sqp import InexactNewton

ROOT = Path(__file__).parents[1]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def test_the_readme_example_is_short_and_right():
    (code,) = python_blocks(ROOT / "README.md")
    assert len(code.splitlines()) <= 40
    names = {}
    exec(code, names)
    assert names["result"].success
    assert np.abs(names["residual"](names["y"], names["u"])).max() < 1e-5


@pytest.mark.parametrize("page", sorted((ROOT / "docs").glob("*.md")), ids=lambda page: page.name)
def test_the_docs_examples_converge_and_links_lead_somewhere(page):
    for code in python_blocks(page):
        names = {}
        exec(code, names)
        assert names["result"].success
    links = re.findall(r"\]\(([\w./]+)[#)]", page.read_text(encoding="utf-8"))
    assert all((page.parent / link).exists() for link in links)
    assert f"docs/{page.name}" in (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_docstring_example():
    assert tuple(doctest.testmod(inexact_sqp.problem)) == (0, 4)


def test_counts_are_flat_on_unstructured_finite_elements_with_a_consistent_mass():
    pytest.importorskip("skfem")
    from examples.finite_elements import control_problem, unstructured_mesh

    coarse, fine = (
        InexactNewton().solve(*control_problem(unstructured_mesh(side))) for side in (63, 511)
    )
    for result in coarse, fine:
        assert result.success
        assert result.nit <= 8
        assert not any(record.shift for record in result.history)
    assert fine.inner_iterations <= 1.5 * coarse.inner_iterations
    # Another discretization of the gallery's model.
    assert fine.fun == pytest.approx(OPTIMA["semilinear_control", 511, 2], rel=1e-3)
