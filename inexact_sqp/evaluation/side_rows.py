"""Units for the rows beside a PDE, whose own rows keep theirs."""

import math

import numpy as np

from ..algebra import gain
from .point import Point
from .revision import WRONG, WRONG_ROWS
from .survey import Survey
from .units import Units, power_of_two

_STEEP, _MATCH = 10, 0.3  # a side row's slope over the PDE's that is too much; and right [tuned]


def hidden_side_rows(point: Point, tol: float) -> Units:
    """Units for rows beside a PDE whose violation is hidden by the PDE's far larger rows."""
    survey, states = Survey(point), _states(point)
    sizes = survey.row_norms(np.maximum(np.abs(point.x), 1.0))
    largest = survey.space.max_norm(sizes[states])
    is_hidden = (np.abs(point.c) > WRONG * tol * sizes) & (sizes < largest / WRONG_ROWS)
    is_hidden &= sizes > 0
    is_hidden[states] = False
    if not survey.space.any(is_hidden.any()):
        return Units()
    return Units(rows=power_of_two(np.where(is_hidden, sizes / largest, 1.0)))


def steep_side_rows(point: Point) -> Units:
    """Units for violated rows beside a PDE that would rule ‖c‖, and so every step.

    A PDE's rows are steep only for rough vectors. Its slope on the adjoint is the one to match.
    """
    space, states = point.space, _states(point)
    violation, adjoint = point.c.copy(), np.zeros(point.m)
    violation[states], adjoint[states] = 0, point.multipliers[states]
    slope = space.max_norm(violation) and gain(point.jacobian.rmatvec, adjoint, space)
    if not slope:
        return Units()
    worst = space.peak(violation)  # its norm is taken exactly, and the others' from probes
    ratio = space.norm(point.jacobian.rmatvec(worst)) / slope
    if not _STEEP < ratio < math.inf:
        return Units()
    ratios = np.where(worst, ratio, Survey(point).row_norms(np.ones(point.n)) / slope)
    ratios[states] = 0
    return Units(rows=power_of_two(np.where(ratios > _STEEP, ratios / _MATCH, 1.0)))


def _states(point: Point) -> slice:
    return next(iter(point.evaluator.structure.blocks.values()))
