"""Our drivers on a task. They get every derivative as an opaque operator."""

import ast
import dataclasses
from collections.abc import Callable
from typing import Any

import inexact_sqp
from benchmarks.arrays import Vector
from benchmarks.cutest.task import Answer, Task
from inexact_sqp import Problem
from inexact_sqp.driver import Driver

DRIVERS = ("InexactNewton", "ReducedSecant", "PiecewiseLineSearch", "VariableMetric")


class Opaque:
    """Products with a matrix, and no way to its entries."""

    def __init__(self, matrix: Vector) -> None:
        self.shape = matrix.shape
        self.matvec: Callable[[Vector], Vector] = lambda v: matrix @ v
        self.rmatvec: Callable[[Vector], Vector] = lambda v: v @ matrix


def parse_driver(text: str) -> Driver:
    """The driver written as in Python: "InexactNewton", "InexactNewton.paper(krylov='minres')"."""
    head, _, arguments = text.partition("(")
    name, _, preset = head.partition(".")
    if name not in DRIVERS or preset not in ("", "paper") or not hasattr(inexact_sqp, name):
        raise ValueError(f"expected a peer, or a driver such as InexactNewton.paper, got {text!r}")
    try:
        call = ast.parse(f"driver({arguments or ')'}", mode="eval").body
    except SyntaxError:
        call = ast.Constant(None)
    if not isinstance(call, ast.Call) or call.args:
        raise ValueError(f"expected keyword options in brackets, got {text!r}")
    options = {str(keyword.arg): _literal(keyword.value) for keyword in call.keywords}
    kind = getattr(inexact_sqp, name)
    driver: Driver = (kind.paper if preset else kind)(**options)
    return driver


def as_problem(task: Task, with_hessian: bool = True) -> Problem:
    parts: dict[str, Any] = {}
    if task.m:
        parts |= {"constraints": task.constraints, "jacobian": lambda x: Opaque(task.jacobian(x))}
    if task.c_lower.any() or task.c_upper.any():
        parts["constraint_bounds"] = task.c_lower, task.c_upper
    if task.has_bounds:
        parts["bounds"] = task.lower, task.upper
    if with_hessian:
        parts["hessian"] = lambda x, multipliers: Opaque(task.hessian(x, multipliers))
    return Problem(objective=task.objective, gradient=task.gradient, **parts)


def solve(driver: Driver, task: Task, with_hessian: bool = True, verbose: bool = False) -> Answer:
    limit = min(driver.max_iterations, task.max_iterations)
    result = dataclasses.replace(driver, max_iterations=limit).solve(
        as_problem(task, with_hessian), task.x0, callback=lambda _: task.is_overdue, verbose=verbose
    )
    if verbose:
        print(result)
    return Answer(result.x, result.success, result.status.name, result.nit, result.inner_iterations)


def _literal(node: ast.expr) -> Any:
    """A bare word counts as a string, which saves quotes in a shell."""
    return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)
