"""The picture of a solve's convergence. Importing this needs matplotlib."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

try:
    from matplotlib.figure import Figure, FigureBase
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError('plot needs the extra `plot`: pip install ".[plot]"') from error

__all__ = ["Figure", "draw_convergence", "plot"]


def plot(title: str, history: Sequence[Any], path: str | os.PathLike[str] | None) -> Figure:
    settings: dict[str, Any] = {"figsize": (9, 6), "layout": "constrained"}
    if path is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**settings)
    elif isinstance(path, str | os.PathLike):
        figure = Figure(**settings)  # which pyplot neither shows nor keeps
    else:
        raise TypeError(f"path: expected a file name, got {type(path).__name__}")
    figure.suptitle(title)
    draw_convergence(figure, history)
    if path is not None:
        figure.savefig(path, dpi=110)
    return figure


def draw_convergence(figure: FigureBase, history: Sequence[Any]) -> None:
    """Four panels of a result's history: residuals, inner iterations, shifts and step lengths."""
    panels = figure.subplots(2, 2, sharex=True, squeeze=False)
    residuals, inner, shifts, lengths = panels.flat
    steps = np.arange(len(history))

    def column(name: str) -> Any:
        return np.array([getattr(record, name) for record in history])

    def curves(axes: Any, title: str, labels: dict[str, str], absent: str) -> None:
        """Zeros, which a logarithmic scale cannot show, leave gaps."""
        for colour, (name, label) in enumerate(labels.items()):
            values = column(name)
            if (values > 0).any():
                shown = np.where(values > 0, values, np.nan)
                axes.semilogy(steps, shown, ".-", color=f"C{colour}", label=label)
        axes.set_title(title)
        if not axes.lines:
            _say(axes, absent)
            return
        low, high = np.log10(axes.dataLim.intervaly)
        if high - low < 2:  # whole decades, so that two ticks have labels
            axes.set_ylim(10 ** (np.ceil(low) - 1.1), 10 ** (np.ceil(high) + 0.1))
        if len(labels) > 1:
            axes.legend(fontsize="small")

    labels = {"optimality": "‖∇L‖", "infeasibility": "‖c‖", "complementarity": "duality gap"}
    curves(residuals, "residuals", labels, "all zero")
    labels = {"shift": "of the Hessian", "regularization": "of the dual block"}
    curves(shifts, "shifts", labels, "none")
    curves(lengths, "step lengths", {"step_length": ""}, "no steps")
    if (corrected := column("corrected")).any():
        marked = steps[corrected], column("step_length")[corrected]
        lengths.plot(*marked, "o", fillstyle="none", label="corrected")
        lengths.legend(fontsize="small")
    inner.set_title("inner iterations")
    if column("inner_iterations").any():
        inner.bar(steps, column("inner_iterations"))
        inner.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    else:
        _say(inner, "none")
    for axes in panels.flat:
        axes.set_axisbelow(True)
        axes.grid(alpha=0.3)
    for axes in panels[-1]:
        axes.set(xlabel="iteration", xlim=(-0.6, steps[-1] + 0.6))
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="gray")
    axes.set_yticks([])
