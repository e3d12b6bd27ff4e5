"""Time, memory and iterations against the number of variables."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

_PANELS = {"median": "seconds", "peak_bytes": "peak memory, GB", "inner": "Krylov iterations"}
_STYLES = {
    "ours": ("InexactNewton", "C0", "o-"),
    "ours-general": ('with "general"', "C9", "o--"),
    "ipopt": ("Ipopt", "C3", "s-"),
    "ipopt-defaults": ("Ipopt, untuned", "C6", "s--"),
    "rol": ("ROL", "C1", "^-"),
    "lbfgs": ("adjoint L-BFGS", "C2", "v-"),
    "forward": ("one forward solve", "0.5", ".:"),
}


def draw(records: list[dict[str, Any]], path: Path) -> None:
    """A column a series. Only answers that passed the check are drawn."""
    passed = [record for record in records if record["fault"] is None]
    names = list(dict.fromkeys(record["series"] for record in passed))
    figure = Figure(figsize=(max(2.9 * len(names), 7), 7.2), layout="constrained")
    grid = figure.subplots(len(_PANELS), len(names), sharex="col", sharey="row", squeeze=False)
    lines = {}
    for column, name in zip(grid.T, names, strict=True):
        column[0].set_title(name.replace("-", ", ").replace("2d", "2D").replace("3d", "3D"))
        column[-1].set_xlabel("variables")
        for solver in dict.fromkeys(record["solver"] for record in passed):
            label, colour, style = _STYLES.get(solver, (solver, None, "x-"))
            own = [r for r in passed if (r["series"], r["solver"]) == (name, solver)]
            for axes, key in zip(column, _PANELS, strict=True):
                unit = 1e9 if key == "peak_bytes" else 1
                points = [(r["variables"], r[key] / unit) for r in own if r[key]]
                if points:
                    x, y = zip(*points, strict=True)
                    (lines[label],) = axes.loglog(x, y, style, color=colour, markersize=4)
                    axes.grid(visible=True, alpha=0.3)
    for axes, label in zip(grid[:, 0], _PANELS.values(), strict=True):
        axes.set_ylabel(label)
    figure.legend(
        lines.values(),
        lines,
        loc="outside upper center",
        ncols=7 if len(names) > 3 else 4,
        frameon=False,
    )
    figure.savefig(path, dpi=90)
