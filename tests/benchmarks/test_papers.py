"""Gilbert's (1997) published figures."""

from collections import Counter

import pytest

from benchmarks.__main__ import main
from benchmarks.papers import command, problems, published, runs


@pytest.mark.parametrize("kind", published.STAGES)
def test_the_example_of_section_3_6(kind):
    found = tuple(runs.stages(kind, epsilon) for epsilon in published.EPSILONS)
    if kind == "extrapolation":
        assert max(found) <= 6
    else:
        assert found == published.STAGES[kind]


def test_table_5_1():
    columns = published.FIRST_COMPONENTS, published.CONDITION_NUMBERS
    for n, first, condition in zip(problems.SIZES, *columns, strict=True):
        result = runs.VARIANTS["PLS-rst"].solve(*problems.on_sphere("I", n, "5.1"))
        assert result.x == pytest.approx(problems.secular_solution(n), abs=1e-3)
        assert f"{result.x[0]:.2g}" == first
        assert round(problems.condition_number(result.x, result.multipliers[0])) == condition


@pytest.mark.parametrize("case", published.TOTALS, ids="-".join)
def test_the_totals_of_pls_rst(case):
    total = sum(runs.sweep("PLS-rst", *case, runs.VARIANTS["PLS-rst"].first_step), Counter())
    assert not total["failed"]
    ours = [total[column] for column in command.TOTALLED]
    assert ours == pytest.approx(published.TOTALS[case][1][-1], rel=0.25)


def test_table_5_2_from_a_first_decrease_of_one_percent():
    found, table = runs.skipping_from_a_decrease()[:-1], published.COLUMNS["AS-skip"][1]
    assert [run["iter"] for run in found] == pytest.approx(table["iter"][:-1], rel=0.07)
    assert [run["skip"] for run in found] == pytest.approx(table["skip"][:-1], abs=1)


def test_the_published_columns_add_up_to_table_5_7():
    totals = published.TOTALS["I", "5.1"][1]
    for (_, columns), (iterations, lin, func) in zip(
        published.COLUMNS.values(), totals, strict=True
    ):
        assert (sum(columns["iter"]), sum(columns["func"])) == (iterations, func)
        assert sum(columns.get("lin", [count + 1 for count in columns["iter"]])) == lin


def test_the_command_prints_every_table_and_marks_what_is_off(monkeypatch, capsys):
    rows = [Counter(iter=1, lin=2, func=3)] * len(problems.SIZES)
    monkeypatch.setattr(command, "sweep", lambda *_: rows)
    monkeypatch.setattr(command, "skipping_from_a_decrease", lambda: rows)
    monkeypatch.setattr(command, "stages", lambda *_: 1)
    assert main(["papers"]) == 1
    printed = capsys.readouterr().out
    assert all(f"Table 5.{number}:" in printed for number in range(1, 11))
    assert "!8 (289)" in printed
