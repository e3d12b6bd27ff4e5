"""Wrong versions of the papers' formulas, each of which the tests of its part must catch.

`python -m tests.mutations [WORD ...]` tries those whose names have one of the words, on a copy.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]

# For each module: the name, the right text and the wrong one.
MUTATIONS = {
    "newton/step.py": [
        (
            "INS-step: no verdict",
            "tightened.verdict(solver.residual_norm, measure)",
            "solver.residual_norm <= tightened.largest_residual",
        ),
        ("INS-step: no forcing", "if tightened.verdict(", "if tests.verdict("),
        (
            "INS-step: a wrong restart",
            "(system, solution) if modif",
            "(system, 0 * solution) if modif",
        ),
    ],
    "newton/search.py": [("INS (4.8): no decrease", "self._eta * reduction", "0.0")],
    "newton/iteration.py": [
        ("INS: a whole step in λ", "accepted.length * scales.weight", "scales.weight"),
        ("INS (4.5): π stays", "if least > self.penalty", "if False"),
    ],
    "newton/scales.py": [
        ("INS: no margin on π", "least + _PUBLISHED_MARGIN", "least"),
        ("INS: μ grows slowly", "_PUBLISHED_GROWTH * shift", "2 * shift"),
    ],
    "newton/smart.py": [
        ("INS (3.12): σ = τ", "self.tau * (1 - self.epsilon)", "self.tau"),
        ("INS (3.12): r is free", "max(c, r - c)", "c"),
        ("INS (4.3b): no bound", "self.beta * self.weight * c", "math.inf"),
        ("INS (4.5): no τ", "(1 - self.tau) * (", "("),
        ("INS (4.7c): no ψ", "self.psi * normal", "normal"),
        ("INS: Test II never early", "is_shifted and forcing >= self.kappa", "False"),
        ("INS: Test II always early", "is_shifted and forcing >= self.kappa", "True"),
        ("INS: β stays loose", "min(self.beta, share)", "self.beta"),
    ],
    "newton/forcing.py": [("INS: linear forcing", "residual)) ** 2", "residual))")],
    "globalization/maratos.py": [
        (
            "Powell (4.14): any rise",
            "trial.is_finite and trial.f + change < point.f",
            "trial.is_finite",
        ),
        ("Powell (4.13): nothing owed", "before - self._owed", "before"),
    ],
    "globalization/line_search.py": [("Powell (4.11): α for α²", "length**2", "length")],
    "secant/search.py": [("Powell (2.15): no decrease", "self._sigma * descent.reduction", "0.0")],
    "secant/steering.py": [
        ("Powell (5.5): 0.3", "_SHARE = 0.9", "_SHARE = 0.3"),
        ("Powell (2.16): no margin", "_MARGIN = 1.5", "_MARGIN = 1.0"),
        ("Powell (2.13): no curvature", "gain - direction.model_change", "gain - direction.slope"),
    ],
    "secant/inequalities.py": [
        ("Powell (5.6): no band", "(-np.abs(c), np.abs(c)) if is_band", "(c, c) if is_band"),
        ("Powell (5.9): no ζ", "np.append(self._g, zeta)", "np.append(self._g, 0.0)"),
        ("Powell (5.10): half ζ", "np.full(m, 2 * zeta)", "np.full(m, zeta)"),
    ],
    "secant/equalities.py": [("Powell (5.14): half ζ", "1 / (2 * zeta)", "1 / zeta")],
    "hessians/model.py": [
        ("Tapia (4.3): no pull", 'rmatvec(residual) - pending["pull"]', "rmatvec(residual)"),
        ("Tapia (1.6): old λ", "(move.multipliers - point.multipliers)", "(0 * move.multipliers)"),
    ],
    "hessians/matrix.py": [("Tapia (1.11): 0.4", "(1 - DAMPING) * sbs", "0.4 * sbs")],
    "hessians/formula.py": [
        ("Tapia (1.7b): no half", "space.dot(u, s) / 2", "space.dot(u, s)"),
        ("Tapia (1.10): no root", "root = math.sqrt(", "root = ("),
    ],
    "reduced/steps.py": [("Gilbert: Powell's 0.4", "(1 - DAMPING) * model", "0.4 * model")],
    "reduced/secant.py": [
        ("Gilbert (2.9): no decrease", "self.sufficient_decrease * first_slope", "0.0"),
        (
            "Gilbert (2.10): α₂/2",
            "self.curvature * first_slope",
            "self.curvature * first_slope / 2",
        ),
        ("Gilbert (3.5): no decrease", "self.sufficient_decrease * slope", "0.0"),
    ],
    "reduced/piecewise.py": [
        ("Gilbert (3.21): no decrease", "self.sufficient_decrease * derivative", "0.0"),
        (
            "Gilbert (3.22): ω₂/2",
            "self.curvature * least_slope",
            "self.curvature * least_slope / 2",
        ),
        ("Gilbert (3.23): no test", "not rule.covers(frame) or ", ""),
        ("Gilbert (3.27): last piece", "travelled * h", "length * h"),
        ("Gilbert: no cubic", "cubic or extrapolated", "extrapolated"),
    ],
    "reduced/criterion.py": [
        ("Gilbert (5.2): last e", "self._updated[0] if", "self._updated[1] if"),
        ("Gilbert (5.2): μ", "_FIRST_MISS = 0.1", "_FIRST_MISS = 0.2"),
    ],
    "reduced/penalties.py": [("Gilbert (4.2): no doubling", "2 * self._penalty", "self._penalty")],
}


def fails(module, right, wrong):
    with tempfile.TemporaryDirectory() as copy:
        for folder in "inexact_sqp", "operators", "benchmarks", "tests":
            shutil.copytree(ROOT / folder, Path(copy, folder), ignore=lambda *_: ["__pycache__"])
        shutil.copy(ROOT / "pyproject.toml", copy)
        file = Path(copy, "inexact_sqp", module)
        file.write_text(file.read_text("utf-8").replace(right, wrong), "utf-8")
        part = Path("tests", "inexact_sqp", module).parent
        command = [sys.executable, "-m", "pytest", "-x", part]
        return subprocess.run(command, cwd=copy, capture_output=True).returncode == 1


if __name__ == "__main__":
    for module in {Path(module).parent: module for module in MUTATIONS}.values():
        assert not fails(module, "", ""), f"the tests of {module} fail as they are"
    missed = 0
    for module, changes in MUTATIONS.items():
        for name, right, wrong in changes:
            if any(word in name for word in sys.argv[1:] or [""]):
                missed += not (caught := fails(module, right, wrong))
                print("caught" if caught else "MISSED", name, flush=True)
    sys.exit(missed > 0)
