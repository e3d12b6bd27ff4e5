"""The rules of docs/architecture.md that import-linter does not check."""

import ast
import re
import sys
from pathlib import Path

import pytest

from inexact_sqp import InexactNewton, PiecewiseLineSearch, VariableMetric
from operators import PDEProblem, gallery
from tests.mutations import MUTATIONS

PACKAGE = Path(__file__).parents[1] / "inexact_sqp"
ALGORITHMS = "evaluation globalization running primal_dual hessians barrier newton reduced secant"


def test_there_are_few_loose_modules_and_tests_mirror_the_folders():
    assert len(list(PACKAGE.glob("*.py"))) <= 4
    tested = {path.parent.name for path in PACKAGE.parent.glob("tests/inexact_sqp/*/test_*.py")}
    assert tested == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}


@pytest.mark.parametrize("folder", ALGORITHMS.split())
def test_each_threshold_has_a_name_and_a_source(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        lines = (text := path.read_text("utf-8")).splitlines()
        for node in ast.walk(tree := ast.parse(text)):
            place = f"{path.name}:{getattr(node, 'lineno', 0)}"
            if isinstance(node, ast.FunctionDef) and node.name != "paper":
                assert not [n for n in numbers(node) if n not in (0, 1, 2, 3, 4, 0.5)], place
            if node in tree.body and isinstance(node, ast.Assign) and set(numbers(node)) - {0, 1}:
                comments = lines[node.lineno - 2], lines[node.lineno - 1]
                assert re.search(r"^#.*]$", comments[0]) or re.search(r"#.*]$", comments[1]), place


def numbers(node):
    values = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
    return [value for value in values if type(value) in (int, float)]


@pytest.mark.parametrize("driver", [InexactNewton, PiecewiseLineSearch, VariableMetric])
def test_the_solver_touches_no_private_member_of_a_problem(driver, monkeypatch):
    problem, x0 = gallery.semilinear_control(7)
    problem.hessian, readers = None, set()

    def spy(self, name):
        if name.startswith("_") and not name.startswith("__"):
            readers.add(sys._getframe(1).f_globals["__name__"])
        return object.__getattribute__(self, name)

    monkeypatch.setattr(PDEProblem, "__getattribute__", spy, raising=False)
    assert driver().solve(problem, x0).success
    assert readers == {"operators.pde"}


def test_each_mutation_still_applies():
    for module, changes in MUTATIONS.items():
        text = (PACKAGE / module).read_text("utf-8")
        assert [name for name, right, _ in changes if text.count(right) != 1] == []
