"""Solvers by name, with their options written as in Python."""

import ast
import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import inexact_sqp
from benchmarks.cutest import ours, peers
from benchmarks.cutest.task import Answer, Task
from inexact_sqp.running import Driver

DRIVERS = ("InexactNewton", "ReducedSecant", "PiecewiseLineSearch", "VariableMetric")
PEERS = {
    "ipopt": peers.ipopt,
    "uno": peers.uno,
    "trust-constr": peers.trust_constr,
    "slsqp": peers.slsqp,
}
_NEEDS = {"ipopt": "casadi", "uno": "unopy"}


@dataclass(frozen=True)
class Solver:
    name: str
    solve: Callable[[Task, bool, bool], Answer]  # (task, with_hessian, verbose)
    is_ours: bool = True
    needs_child: bool = False  # whether it can crash or hang its process


def parse_solver(text: str, with_matrices: bool = False) -> Solver:
    """From "InexactNewton", "InexactNewton.paper(krylov=minres)" or "ipopt(tol=1e-6)"."""
    head, options = split_options(text)
    if head in _NEEDS and not importlib.util.find_spec(_NEEDS[head]):
        raise ImportError(f"{head.title()} needs {_NEEDS[head]}: pip install '.[bench]'")
    if head in PEERS:
        return Solver(
            text, partial(PEERS[head], **options), is_ours=False, needs_child=head == "uno"
        )
    return Solver(text, partial(ours.solve, parse_driver(text, PEERS), with_matrices=with_matrices))


def parse_driver(text: str, peers: Iterable[str]) -> Driver:
    """`peers` are the other names that the error offers."""
    head, options = split_options(text)
    name = head.removesuffix(".paper")
    if name not in DRIVERS:
        raise ValueError(f"expected one of {', '.join([*DRIVERS, *peers])}, got {text!r}")
    kind = getattr(inexact_sqp, name)
    driver: Driver = (kind if name == head else kind.paper)(**options)
    return driver


def split_options(text: str) -> tuple[str, dict[str, Any]]:
    head = text.partition("(")[0]
    return head, _options(text.removeprefix(head) or "()")


def _options(brackets: str) -> dict[str, Any]:
    try:
        call = ast.parse(f"solver{brackets}", mode="eval").body
        if isinstance(call, ast.Call) and not call.args:
            return {str(keyword.arg): _literal(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError):
        pass
    raise ValueError(f"expected options such as (tol=1e-6, krylov=minres), got {brackets}")


def _literal(node: ast.expr) -> Any:
    """A bare word counts as a string, which saves quotes in a shell."""
    return node.id if isinstance(node, ast.Name) else ast.literal_eval(node)
