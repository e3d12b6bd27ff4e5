"""Iterates and results as `OptimizeResult`s, with the fields of SLSQP and of trust-constr."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ...algebra import Box, Vector
from ...result import Iterate, Result, Status
from .program import Program

_SLSQP_CODES = {  # its nearest exit modes, and SciPy's code for a callback's StopIteration
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 4,
    Status.UNBOUNDED: 8,
    Status.STALLED: 8,
    Status.ITERATION_LIMIT: 9,
    Status.TIME_LIMIT: 9,
    Status.EVALUATION_LIMIT: 9,
    Status.INTERRUPTED: 99,
}
_SPENT = Status.TIME_LIMIT, Status.EVALUATION_LIMIT, Status.INTERRUPTED


def final(program: Program, result: Result, bounds: Box | None) -> Any:
    if result.multipliers.size != program.rows:  # the solve ended before its first point
        result = replace(result, multipliers=np.zeros(program.rows))
    report = _state(program, result, bounds, may_spend=result.status not in _SPENT)
    if bounds:
        report.v.append(result.bound_multipliers.copy())
        report.constr.append(result.x.copy())
        if program.is_differenced:
            report.v[-1][bounds.is_fixed] = np.nan
    report.update(success=result.success, status=_SLSQP_CODES[result.status], result=result)
    report.update(message=result.message, method=result.method)
    report.multipliers = _slsqp_multipliers(program, result.multipliers)
    return report


def adapted(
    program: Program, bounds: Box | None, callback: Callable[..., Any]
) -> Callable[[Iterate], bool]:
    """For callback(intermediate_result), SLSQP's callback(x) or trust-constr's (x, state)."""
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except ValueError:  # compiled code may have no signature
        parameters = {}
    required = [
        p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]

    def call(iterate: Iterate) -> bool:
        if iterate.interim:
            return False
        if list(parameters) == ["intermediate_result"]:
            return bool(callback(intermediate_result=_state(program, iterate, bounds)))
        if len(required) == 2:
            return bool(callback(iterate.x, _state(program, iterate, bounds)))
        callback(iterate.x)  # SLSQP ignores the answer
        return False

    return call


def _state(
    program: Program, at: Iterate | Result, bounds: Box | None, may_spend: bool = True
) -> Any:
    objective, gradient = program.objective, np.full(at.x.size, np.nan)
    if may_spend or objective.has_gradient(at.x):
        gradient = objective.gradient(at.x).copy()
    if bounds and objective.jac is None:  # as in SciPy: a difference would leave the bounds
        gradient[bounds.is_fixed] = np.nan
    values = [function.value(at.x).copy() for function in program.constraints]
    violations = [
        np.abs(c - box.clip(c)).max(initial=0.0)
        for c, box in zip(values, program.sides, strict=True)
    ]
    nfev, njev, nhev = program.objective.calls
    return OptimizeResult(
        x=at.x.copy(),
        fun=at.fun,
        jac=gradient.copy(),
        grad=gradient.copy(),
        constr=values,
        v=program.split(at.multipliers.copy()),
        optimality=at.optimality,
        constr_violation=float(max(violations, default=0.0)),
        nit=at.nit,
        niter=at.nit,
        cg_niter=at.inner_iterations,
        nfev=nfev,
        njev=njev,
        nhev=nhev,
        constr_nfev=[function.calls[0] for function in program.constraints],
        constr_njev=[function.calls[1] for function in program.constraints],
        constr_nhev=[function.calls[2] for function in program.constraints],
        execution_time=at.time,
    )


def _slsqp_multipliers(program: Program, multipliers: Vector) -> Vector:
    """For L = f − λᵀc: the equalities, then each finite side of an inequality as c ≥ 0.

    The inequalities of a constraint that also has equalities come last.
    """
    equalities, inequalities, last = [np.empty(0)], list[Vector](), list[Vector]()
    for v, box in zip(program.split(multipliers), program.sides, strict=True):
        is_equality = box.lower == box.upper
        equalities.append(-v[is_equality])
        for sign, side in (-1, box.lower), (1, box.upper):
            part = np.maximum(sign * v, 0)[np.isfinite(side) & ~is_equality]
            (last if is_equality.any() else inequalities).append(part)
    return np.concatenate(equalities + inequalities + last)
