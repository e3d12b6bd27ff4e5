"""Solve a gallery model: python -m operators.gallery MODEL --grid N --dim D."""

import argparse
import sys
from pathlib import Path

from inexact_sqp import InexactNewton

from . import diffusion_inverse, semilinear_control

_MODELS = {"semilinear_control": semilinear_control, "diffusion_inverse": diffusion_inverse}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m operators.gallery",
        description="Solve a reference model with InexactNewton. The exit status is 1 if it "
        "does not converge.",
    )
    models = parser.add_subparsers(dest="model", required=True, metavar="MODEL")
    control = models.add_parser("semilinear_control", help="distributed control of −Δy + y³ = u")
    control.add_argument("--grid", type=int, default=63, help="interior points a side (63)")
    control.add_argument("--alpha", type=float, default=1e-4, help="cost of the control (1e-4)")
    control.add_argument(
        "--preconditioner", choices=["distributed", "general"], default="distributed"
    )
    inverse = models.add_parser("diffusion_inverse", help="recovery of a conductivity")
    inverse.add_argument("--grid", type=int, default=64, help="cells a side (64)")
    inverse.add_argument("--beta", type=float, default=1e-5, help="regularization (1e-5)")
    for model in (control, inverse):
        model.add_argument("--dim", type=int, choices=[2, 3], default=2, help="dimension (2)")
        model.add_argument(
            "--plot", type=Path, metavar="FILE", help="draw state, control and convergence"
        )
    return parser


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    settings = vars(parser.parse_args(arguments))
    name, path = settings.pop("model"), settings.pop("plot")
    try:  # all that can be wrong is found before the solve
        if path:
            from . import plot

            plot.check_path(path)
        problem, x0 = _MODELS[name](**settings)  # type: ignore[operator]
    except (ImportError, ValueError) as error:
        parser.error(str(error))
    grid, dim = settings["grid"], settings["dim"]
    title = f"{name}, {grid}^{dim} mesh, {x0.size:,} variables"
    print(title, flush=True)
    result = InexactNewton().solve(problem, x0, verbose=True)
    print(result)
    if path:
        y, u = problem.split(result.x)
        plot.draw(path, title, y.reshape((grid,) * dim), u.reshape((grid,) * dim), result)
    return 0 if result.success else 1


if __name__ == "__main__":
    sys.exit(main())
