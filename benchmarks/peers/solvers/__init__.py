"""The solvers under comparison.

They are named here and imported only in the process that runs them, so that nobody's peak memory
includes another's libraries.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solver:
    """`entry` is "module:function"; the function takes a `Case` and returns a `Solve`."""

    name: str
    entry: str
    requires: str | None = None  # the import name of an optional dependency
    ours: bool = False
    only_model: str | None = None
    # For solvers whose time goes to pyamg's serial kernels. BLAS threads can speed only their
    # vector operations, and cost far more than that when they spin against other threads.
    serial_blas: bool = False


SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("ours", f"{__name__}.ours:prepare", ours=True),
        Solver(
            "ours-general",
            f"{__name__}.ours:prepare_general",
            ours=True,
            only_model="semilinear_control",
        ),
        Solver("ours-no-hessian", f"{__name__}.ours:prepare_without_hessian", ours=True),
        Solver("piecewise", f"{__name__}.ours:prepare_piecewise", ours=True),
        Solver("reduced", f"{__name__}.ours:prepare_secant", ours=True),
        Solver("ipopt", f"{__name__}.ipopt:prepare", requires="casadi"),
        Solver("ipopt-defaults", f"{__name__}.ipopt:prepare_defaults", requires="casadi"),
        Solver("rol", f"{__name__}.rol:prepare", requires="pyrol", serial_blas=True),
        Solver("lbfgs", f"{__name__}.lbfgs:prepare", serial_blas=True),
        Solver("trust-constr", f"{__name__}.trust_constr:prepare"),
        Solver("forward", f"{__name__}.forward:prepare", serial_blas=True),
    )
}
