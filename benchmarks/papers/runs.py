"""The paper's five variants as options of `PiecewiseLineSearch`, and its counts from a result."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.papers.problems import SIZES, difficult_case, on_sphere
from inexact_sqp import PiecewiseLineSearch, Result

_paper = PiecewiseLineSearch.paper
VARIANTS = {
    "AS-skip": _paper(search="armijo-skip", update_criterion=None),
    "AS-Powell": _paper(search="armijo-powell", update_criterion=None),
    "AS-Powell-UC": _paper(search="armijo-powell"),
    "PLS": _paper(resetting=False, extrapolation=False),
    "PLS-rst": _paper(),
}


def counts(result: Result) -> Counter[str]:
    steps = result.history[1:]
    return Counter(
        {
            "iter": result.nit,
            "lin": result.counts.jacobian,
            "func": result.counts.objective,
            "rst": sum(step.test == "reset" for step in steps),
            "skip": sum(step.update == "skipped" for step in steps),
            "P-cor": sum(step.update == "damped" for step in steps),
            "σ up": sum(new.penalty > old.penalty for old, new in pairwise(steps)),
            "failed": int(not result.success),
        }
    )


def sweep(variant: str, number: str, basis: str, first_step: float | None) -> list[Counter[str]]:
    """The counts for each size."""
    driver = replace(VARIANTS[variant], first_step=first_step)
    return [counts(driver.solve(*on_sphere(number, n, basis))) for n in SIZES]


def skipping_from_a_decrease() -> list[Counter[str]]:
    """AS-skip on problem I without its domain, whose first model lowers f by 1%."""
    found = []
    for n in SIZES:
        problem, x0 = on_sphere("I", n, "5.1", has_domain=False)
        length = 0.01 * problem.objective(x0) / float(np.linalg.norm(problem.gradient(x0)))
        found.append(counts(replace(VARIANTS["AS-skip"], first_step=length).solve(problem, x0)))
    return found


def stages(kind: str, epsilon: float) -> int:
    """The inner iterations of one search on the example of section 3.6."""
    driver = _paper(
        max_iterations=1,
        initial_penalty=10,
        first_step=None,
        update_criterion=None,
        resetting=kind != "plain",
        extrapolation=kind == "extrapolation",
    )
    return driver.solve(*difficult_case(epsilon)).counts.jacobian - 1
