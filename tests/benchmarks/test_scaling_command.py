import json

import pytest

from benchmarks.__main__ import main
from benchmarks.scaling import counts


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


def test_inner_iterations_hardly_depend_on_the_control_cost(monkeypatch):
    monkeypatch.setattr(counts, "PRECONDITIONERS", ["distributed"])
    records = list(counts.alpha_sweep(63))
    assert [record["fault"] for record in records] == [None] * 7
    inner = [record["inner"] for record in records]
    assert max(inner) <= 2 * min(inner)
