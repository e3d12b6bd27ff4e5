import json
import statistics

import pytest

from benchmarks.__main__ import main
from benchmarks.optima import OPTIMA
from benchmarks.scaling import counts, growth


def test_a_small_run_writes_checked_results_and_a_picture(tmp_path):
    pytest.importorskip("matplotlib")
    results, picture = tmp_path / "results.json", tmp_path / "scaling.png"
    command = "scaling --parts inverse-2d stopping --largest 3000 --grid 7 --repeats 0"
    files = ["--json", str(results), "--plot", str(picture)]
    assert main([*command.split(), "--solvers", "ours", "lbfgs", *files]) == 0
    saved = json.loads(results.read_text())
    assert "numpy" in saved["machine"][1]
    assert [(r["solver"], r["fault"]) for r in saved["sizes"]] == [("ours", None), ("lbfgs", None)]
    inner = {r["rule"]: r["inner"] for r in saved["stopping"] if "semilinear" in r["model"]}
    assert inner["SMART tests and adaptive forcing"] < inner["tolerance 1e-10"] / 2
    assert picture.read_bytes().startswith(b"\x89PNG")


def run_growth(tmp_path, monkeypatch):
    monkeypatch.setattr(growth, "GRIDS", {2: (7, 15), 3: (3, 9)})
    results = tmp_path / "results.json"
    command = "scaling --parts growth --repeats 2 --largest 1000 --json"
    return main([*command.split(), str(results)]), json.loads(results.read_text())["growth"]


def test_growth_is_the_ratio_of_median_times_per_variable(tmp_path, monkeypatch, capsys):
    status, (record,) = run_growth(tmp_path, monkeypatch)
    small, large = (statistics.median(size["seconds"][1:]) for size in record["sizes"])
    assert (status, record["fault"]) == (0, None)
    assert [len(size["seconds"]) for size in record["sizes"]] == [3, 3]
    assert record["ratio"] == pytest.approx(large / small * 7**2 / 15**2)
    printed = capsys.readouterr().out
    assert f"7^2 to 15^2: {record['ratio']:.2f} times" in printed
    assert "3^3 to 9^3: not run" in printed


def test_a_wrong_answer_has_no_growth(tmp_path, monkeypatch):
    monkeypatch.setitem(OPTIMA, ("semilinear_control", 15, 2), 1.0)
    status, (record,) = run_growth(tmp_path, monkeypatch)
    assert (status, record["ratio"]) == (1, None)
    assert record["fault"] == "the objective is not the known optimum"


@pytest.mark.parametrize("option", ["--repeats=-1", "--largest=nan", "--json=no/such/folder"])
def test_bad_options_are_refused(option):
    with pytest.raises(SystemExit, match="2"):
        main(["scaling", option])


def test_inner_iterations_hardly_depend_on_the_control_cost(monkeypatch):
    monkeypatch.setattr(counts, "PRECONDITIONERS", ["distributed"])
    records = list(counts.alpha_sweep(63))
    assert [record["fault"] for record in records] == [None] * 7
    inner = [record["inner"] for record in records]
    assert max(inner) <= 2 * min(inner)
