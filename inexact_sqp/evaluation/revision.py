"""Whether a point shows the units in use to be wrong, and by which factors.

A value alone proves nothing, since it may be an offset or nearly zero, and nor does a derivative,
which may be stiff or flat. So the variables' units change only where the two agree: where their
sizes are far from one, and would balance the columns of A and W far better.
"""

import math

import numpy as np

from ..algebra import Mask, Vector
from .point import Point
from .sizes import Sizes, sizes_of_rows, sizes_of_variables
from .survey import Survey
from .units import Units, power_of_two

WRONG, WRONG_ROWS = 100, 1e3  # the factor by which a variable's unit may be off; a row's [tuned]
_PRECONDITIONED = 1e5  # and that of either under a preconditioner, which copes with them [tuned]
_SEEN = 1e-10  # a relative change of f or of a row that is no rounding error [rounding]
_LINEAR = 0.3  # and one far above what the slopes promise for a short move [tuned]
_LADDER = tuple(1e4**power for power in range(8))  # sizes to try where no slope is seen [cap]


def better_units(point: Point, values: Vector, is_start: bool) -> Units:
    """None if those in use will do. Those that the user gave stay. `values` stand for |x|."""
    evaluator, survey = point.evaluator, Survey(point)
    automatic, on_x, on_rows = evaluator.automatic, None, None
    copes = point.is_preconditioned_roughly or (automatic and automatic.may_serve(point))
    wrong, wrong_rows = (_PRECONDITIONED, _PRECONDITIONED) if copes else (WRONG, WRONG_ROWS)
    is_on_mesh = len(evaluator.structure.blocks) > 1
    with np.errstate(all="ignore"):  # zeros and overflows mean that there is no evidence
        if evaluator.problem.x_scale is None and is_on_mesh:
            on_x = _of_blocks(survey, values, wrong, is_start)
        elif evaluator.problem.x_scale is None:
            # On a mesh, rounding errors in the first c and ∇f would give zeros any size at all.
            shown = np.where(values > 0, values, 1.0)
            waits = is_start and copes and not _are_off(survey, shown, wrong)
            on_x = None if waits else _of_variables(survey, values, wrong, is_start)
            on_x = _level(survey, values) if is_start and on_x is None else on_x
        if evaluator.problem.constraint_scale is None and point.total_m and not is_on_mesh:
            on_rows = _of_rows(survey, on_x, wrong_rows)
    return Units(*(None if sizes is None else power_of_two(sizes) for sizes in (on_x, on_rows)))


def _of_variables(survey: Survey, values: Vector, wrong: float, is_start: bool) -> Vector | None:
    if not _are_off(survey, values, wrong):
        return None
    found = sizes_of_variables(survey, values, is_start)
    if not (is_start or survey.space.any((~found.is_unseen).any())):
        return _by_columns(survey, wrong)
    for group in values == 0, found.is_unseen:
        if survey.space.any(group.any()) and (size := _size_by_values(survey, group, found)) > 1:
            return np.where(group, size, found.x)
    if not _balance_better(survey, sizes := found.x, wrong):
        return None
    # A derivative that is rounding error gives a long reach too, which values do not confirm.
    is_grown, of_f = sizes > WRONG * np.maximum(values, 1.0), found.f * survey.point.total_n
    if survey.space.any(is_grown.any()) and not (
        _SEEN < survey.change(sizes * is_grown, of_f, found.rows) < _LINEAR
    ):
        sizes = np.where(is_grown, np.maximum(values, 1.0), sizes)
        return sizes if _balance_better(survey, sizes, wrong) else None
    return sizes


def _by_columns(survey: Survey, wrong: float) -> Vector | None:
    """Where x, f and c are all zero, only the ratios of A's columns tell anything."""
    columns = survey.column_norms(survey.row_norms(survey.ones))
    sizes = np.where(columns > 0, survey.space.least(columns[columns > 0]) / columns, 1.0)
    return sizes if _are_off(survey, sizes, wrong) else None


def _of_blocks(survey: Survey, values: Vector, wrong: float, is_start: bool) -> Vector | None:
    """A function on a mesh has one unit. Unless something looks wrong, it costs no product."""
    point, space = survey.point, survey.space
    blocks = point.evaluator.structure.blocks.values()
    levels = [space.max_norm(values[block]) for block in blocks]
    signs = [level for level in levels if level]
    if is_start and point.gradient_norm and point.hessian_norm:  # the length of Newton's step
        signs.append(space.max_norm(point.lagrangian_gradient) / point.hessian_norm)
    if not max([*signs, 1.0]) > wrong * min([*signs, 1.0]):
        return None
    found, sizes = sizes_of_variables(survey, values, is_start), np.empty(values.size)
    for block, level in zip(blocks, levels, strict=True):
        least = space.least(found.x[block][~found.is_unseen[block]])
        sizes[block] = max(level, least) if least < math.inf else 1.0
    # A slope of f that is rounding error can make any reach short. But the state must remove c.
    states = next(iter(blocks))
    if violation := space.max_norm(point.c[states]):
        slope = space.max_norm(survey.column_norms(np.ones(point.m))[states])
        sizes[states] = np.maximum(sizes[states], violation / slope if slope else 0.0)
    is_level_off = space.least(sizes) > wrong or space.max_norm(sizes) < 1 / wrong
    return sizes if is_level_off or _balance_better(survey, sizes, wrong) else None


def _level(survey: Survey, values: Vector) -> Vector | None:
    """One unit for all, where x and Newton's step from it are both small."""
    point, level = survey.point, survey.space.max_norm(values)
    if level < 1 / WRONG and point.infeasibility:
        level = max(level, point.infeasibility / np.float64(point.jacobian_norm))
    if level < 1 / WRONG and point.optimality:
        curvature = survey.space.max_norm(survey.hessian_norms(survey.ones))
        level = max(level, survey.space.max_norm(point.lagrangian_gradient) / np.float64(curvature))
    return level * survey.ones if 0 < level < 1 / WRONG else None


def _of_rows(survey: Survey, on_x: Vector | None, wrong: float) -> Vector | None:
    """Only their ratios matter. They always follow a change of the variables' units."""
    space, sizes = survey.space, survey.ones if on_x is None else on_x

    def differ(rows: Vector) -> bool:
        return on_x is not None or space.max_norm(rows) > wrong * space.least(rows)

    if not differ(survey.row_norms(sizes)):
        return None
    rows = sizes_of_rows(survey, sizes)
    largest = space.max_norm(rows)
    return np.where(rows > 0, rows, largest) if largest and differ(rows[rows > 0]) else None


def _size_by_values(survey: Survey, group: Mask, found: Sizes) -> float:
    """The first size that changes anything, since a difference quotient can lose a slope."""
    for size in _LADDER:
        change = survey.change(np.where(group, size, 0.0), abs(survey.point.f), found.rows)
        if change > _SEEN:
            return size if change < 1 else 1.0
    return 1.0


def _balance_better(survey: Survey, sizes: Vector, wrong: float) -> bool:
    """Whether some column of A or of f's model gains much weight, and most gain some."""
    if not _are_off(survey, sizes, wrong):
        return False
    # Sizes near one do not vote: many of them would drown the few that are far off.
    sizes = np.where(np.abs(np.log(sizes)) > math.log(WRONG) / 2, sizes, 1.0)
    gains = _weights(survey, sizes) / _weights(survey, survey.ones)
    logs = np.log(gains[(gains > 0) & (gains < math.inf)])
    most = survey.space.largest(logs.max(initial=0.0))[0]
    return most > math.log(WRONG) and survey.space.sum(logs) > 0


def _weights(survey: Survey, sizes: Vector) -> Vector:
    """The share that each variable has in the rows, and then in f."""
    in_rows, terms = sizes * survey.column_norms(survey.row_norms(sizes)), survey.terms_of_f(sizes)
    return np.concatenate([in_rows, terms / survey.space.max_norm(terms)])


def _are_off(survey: Survey, sizes: Vector, factor: float) -> bool:
    return survey.space.max_norm(sizes) > factor or survey.space.least(sizes) < 1 / factor
