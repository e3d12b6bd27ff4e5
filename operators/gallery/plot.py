"""The picture of `--plot`: state, control and convergence."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from inexact_sqp import Result
from inexact_sqp.algebra import Vector
from inexact_sqp.plot import Figure, draw_convergence

_ARROWS = 16  # a side, at most


def check_path(path: Path) -> None:
    formats = sorted(Figure().canvas.get_supported_filetypes())
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--plot: expected a name ending in {', '.join(formats)}; got {path}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"--plot: cannot write {path}; expected a file in a writable folder")


def draw(
    path: Path,
    title: str,
    state: Vector,
    control: Vector,
    result: Result,
    labels: tuple[str, str],
    *,
    vectors: bool = False,
) -> None:
    """With `vectors`, the last axis of the state and of the control holds their components."""
    figure = Figure(figsize=(14, 3.9), layout="constrained")
    figure.suptitle(title)
    grid = figure.add_gridspec(1, 2, width_ratios=[4, 3])
    fields, convergence = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    left, right = fields.subplots(1, 2)
    draw_one = _draw_vectors if vectors else _draw_field
    draw_one(left, "state y", state, labels)
    draw_one(right, "control u", control, labels)
    draw_convergence(convergence, result.history)
    figure.savefig(path, dpi=90)


def _draw_field(axes: Any, name: str, field: Vector, labels: tuple[str, str]) -> None:
    if field.ndim == 1:
        axes.plot(field)
        axes.set(title=name, xlabel="boundary points, face by face")
        return
    while field.ndim > 2:
        field, name = field[..., field.shape[-1] // 2], f"{name.split(',')[0]}, middle plane"
    limit, colours = np.abs(field).max(), dict[str, Any]()
    if field.min() < 0 < field.max():  # white is zero
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    image = axes.imshow(field.T, origin="lower", extent=(0, 1, 0, 1), **colours)
    axes.set(title=name, xlabel=labels[0], ylabel=labels[1])
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)))


def _draw_vectors(axes: Any, name: str, field: Vector, labels: tuple[str, str]) -> None:
    """The magnitude in colour, under arrows for the components in the plane."""
    _draw_field(axes, name, np.linalg.norm(field, axis=-1), labels)
    side = len(field)
    plane = field[:, :, side // 2] if field.ndim > 3 else field
    step = -(-side // _ARROWS)
    chosen = np.arange((side - 1) % step // 2, side, step)
    first, second = plane[np.ix_(chosen, chosen)].T[:2]
    if longest := np.hypot(first, second).max():
        points = (chosen + 0.5) / side
        scale = longest * chosen.size / 1.3
        style = {"color": "white", "edgecolor": "black", "linewidth": 0.3, "width": 0.008}
        axes.quiver(points, points, first, second, pivot="middle", scale=scale, **style)
