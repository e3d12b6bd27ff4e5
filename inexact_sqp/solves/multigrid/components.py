"""The components of a system of PDEs, told from some rows of its matrix."""

from typing import Any, NamedTuple

import numpy as np

from ...algebra import ASSEMBLY, Indices, Vector
from ..base import System

_MOST = 12  # components
_LARGEST_DEFECT = 0.05  # the share of a row's couplings to other fields that may break a rule
_FARTHEST = 3  # couplings to other fields may reach this many times as far as those to the own
_INTERIOR = 0.4  # the share of the rows that must be coupled so; a boundary's sums do not cancel


class Components(NamedTuple):
    fields: int
    is_by_node: bool  # or else numbered field by field
    is_differential: bool = False  # whether derivatives couple them, as in elasticity

    def places(self, unknowns: Indices, size: int) -> tuple[Indices, Indices]:
        """The node and the field of each."""
        if self.is_by_node:
            return np.divmod(unknowns, self.fields)
        return np.divmod(unknowns, size // self.fields)[::-1]


def find_components(system: System) -> Components | None:
    """The numbering under which the couplings between fields look most like those of a system.

    Those of a row to each other field either sum to zero, as a derivative's do, or reach only
    the nodes that the row's own field reaches, as a reaction's do. The first is the surer sign.
    """
    ranked = []
    for fields in range(2, _MOST + 1):
        for is_by_node in (True, False) if system.size % fields == 0 else ():
            left, beyond = _defects(Components(fields, is_by_node), *system.sample, system.size)
            least = _INTERIOR * system.sample[0].size
            if left.size < least:
                continue
            is_differential = np.count_nonzero(left <= _LARGEST_DEFECT) >= least
            if is_differential or beyond.max() <= _LARGEST_DEFECT:
                fit = np.maximum(_LARGEST_DEFECT - (left if is_differential else beyond), 0).sum()
                rank = is_differential, round(fit, 6), fields
                ranked.append((rank, Components(fields, is_by_node, bool(is_differential))))
    return max(ranked)[1] if ranked else None


def elastic_components(system: System) -> Components | None:
    """Those that derivatives couple. Their couplings cancel, so some have the diagonal's sign."""
    rows, entries = system.sample
    own = rows[entries.row]
    if not np.any((entries.col != own) & (entries.data * np.sign(system.diagonal[own]) > 0)):
        return None
    found = find_components(system)
    return found if found and found.is_differential else None


def _defects(
    components: Components, rows: Indices, entries: Any, size: int
) -> tuple[Vector, Vector]:
    """For each row that is coupled to other fields nearby, the share that breaks each rule."""
    count, at = components.fields, entries.row.astype(np.int64)
    nodes, fields = components.places(entries.col, size)
    own_nodes, own_fields = components.places(rows, size)
    is_own = fields == own_fields[at]
    others = np.where(is_own, 0.0, entries.data)
    total = np.bincount(at, np.abs(others), rows.size)
    is_coupled = total > ASSEMBLY * np.bincount(at, np.abs(entries.data), rows.size)
    distances, reach = np.abs(nodes - own_nodes[at]), np.zeros((2, rows.size), np.int64)
    np.maximum.at(reach, (1 * is_own, at), distances * (entries.data != 0))
    is_coupled &= reach[0] <= _FARTHEST * reach[1]
    sums = np.bincount(at * count + fields, others, rows.size * count).reshape(-1, count)
    pairs = at * size + nodes
    beyond = np.bincount(at, np.abs(others) * ~np.isin(pairs, pairs[is_own]), rows.size)
    total = total[is_coupled]
    return np.abs(sums).sum(axis=1)[is_coupled] / total, beyond[is_coupled] / total
