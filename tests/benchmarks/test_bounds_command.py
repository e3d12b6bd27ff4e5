"""`python -m benchmarks bounds`, on the smallest meshes."""

from benchmarks.__main__ import main


def test_the_cost_table_checks_its_answer(capsys):
    assert main(["bounds", "cost", "--grid", "15", "--repeats", "1"]) == 0
    assert "without bounds; CONVERGED, answer checked" in capsys.readouterr().out


def test_withholding_the_diagonal_shows_in_the_krylov_table(capsys):
    assert main(["bounds", "krylov", "--grid", "11", "--cases", "control", "uninformed"]) == 0
    informed, uninformed = (row.split()[2:] for row in capsys.readouterr().out.splitlines()[2:])
    assert 2 * int(informed[-1]) < int(uninformed[-1])
