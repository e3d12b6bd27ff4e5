"""The picture of `--plot`: state, control and convergence."""

import os
from pathlib import Path

import numpy as np

from inexact_sqp import Result
from inexact_sqp.checks import Vector

try:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import FigureCanvasBase
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError('--plot needs the extra `plot`: pip install ".[plot]"') from error


def check_path(path: Path) -> None:
    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot: expected a name ending in {', '.join(formats)}; got {path}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"--plot: cannot write {path}; expected a file in a writable folder")


def draw(path: Path, title: str, state: Vector, control: Vector, result: Result) -> None:
    figure = Figure(figsize=(13, 4), layout="constrained")
    figure.suptitle(title)
    left, middle, right = figure.subplots(1, 3)
    _draw_field(figure, left, "state y", state)
    _draw_field(figure, middle, "control u", control)
    inner = np.cumsum([record.inner_iterations for record in result.history])
    for label, values in (
        ("optimality ‖∇L‖", np.array([record.optimality for record in result.history])),
        ("infeasibility ‖c‖", np.array([record.infeasibility for record in result.history])),
    ):
        right.semilogy(inner[values > 0], values[values > 0], "o-", label=label)
    right.set(title="convergence (a dot is an outer iteration)", xlabel="Krylov iterations")
    right.grid(alpha=0.3)
    right.legend()
    figure.savefig(path, dpi=110)


def _draw_field(figure: Figure, axes: Axes, name: str, field: Vector) -> None:
    if field.ndim == 3:
        field, name = field[:, :, field.shape[2] // 2], f"{name}, middle plane"
    limit = np.abs(field).max()
    image = axes.imshow(
        field.T, origin="lower", extent=(0, 1, 0, 1), cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    axes.set(title=name, xlabel="s₁", ylabel="s₂")
    figure.colorbar(image, ax=axes)
