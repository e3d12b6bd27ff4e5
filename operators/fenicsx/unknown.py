"""Which values of a `Function` are variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from inexact_sqp.algebra import BoundsLike, Mask, Vector
from inexact_sqp.algebra.box import sides_of
from inexact_sqp.algebra.checks import as_vector


class Unknown:
    """The state or the control. Forms read `work`, so trial points never reach the user's `given`.

    `kept` lists the variables among this rank's own values. A node whose components are all
    prescribed is left out. One that is prescribed in part, as on a roller, stays whole, since
    multigrid for systems needs that: those variables are `pinned`, and no form reads them.
    """

    def __init__(self, given: Any, bcs: Sequence[Any] = ()) -> None:
        self.given, self.space, self._bcs = given, given.function_space, bcs
        self.work = fem.Function(self.space)
        self.block = self.space.dofmap.index_map_bs
        self.owned = self.block * self.space.dofmap.index_map.size_local
        is_prescribed = np.zeros(self.owned, dtype=bool)
        for bc in bcs:
            dofs, owned = bc.dof_indices()
            is_prescribed[dofs[:owned]] = True
        self.keep(~is_prescribed)
        self.pinned = np.flatnonzero(is_prescribed[self.kept])

    def keep(self, is_needed: Mask) -> None:
        self.kept = np.flatnonzero(is_needed.reshape(-1, self.block).any(axis=1).repeat(self.block))
        self.size = self.kept.size

    def values(self, function: Any) -> Vector:
        return np.asarray(function.x.array[self.kept])

    def start(self) -> Vector:
        self.put(self.values(self.given), self.work)
        return self.values(self.work)

    def put(self, values: Vector, function: Any) -> None:
        """The others are the user's, or the boundary conditions'."""
        array = function.x.array
        if self.size < self.owned:
            array[:] = self.given.x.array
        array[self.kept] = values
        for bc in self._bcs:
            bc.set(array)
        function.x.scatter_forward()

    def put_homogeneous(self, values: Vector, function: Any) -> None:
        function.x.array[self.kept] = values
        function.x.array[self.kept[self.pinned]] = 0
        function.x.scatter_forward()

    def bounds(self, given: BoundsLike, name: str) -> tuple[Vector, Vector]:
        lower, upper = sides_of(given, name)
        return self._side(lower, -np.inf, name), self._side(upper, np.inf, name)

    def _side(self, side: Any, absent: float, name: str) -> Vector:
        if isinstance(side, fem.Function):
            own, other = self.space, side.function_space
            if other.mesh is not own.mesh or other.ufl_element() != own.ufl_element():
                raise ValueError(f"{name}: expected a Function in the space of the one it bounds")
            side = side.x.array
        elif isinstance(side, fem.Constant):
            side = side.value
        elif isinstance(side, list | tuple):
            side = [absent if entry is None else entry for entry in side]
        vector = as_vector(absent if side is None else side, None, name)
        components = _components(self.space)
        if vector.size in (self.owned, self.given.x.array.size):
            vector = vector[self.kept]
        elif vector.size in (1, self.block):
            vector = np.tile(vector, self.size // vector.size)
        elif vector.size == len(components):
            spread = np.full(self.given.x.array.size, absent)
            for component, value in zip(components, vector, strict=True):
                spread[component.dofmap.list] = value
            vector = spread[self.kept]
        else:
            raise ValueError(
                f"{name}: expected a Function, a number, or one for each of the "
                f"{len(components)} components or of the {self.owned} degrees of freedom, "
                f"got {vector.size}"
            )
        vector[self.pinned] = absent
        return vector


def _components(space: Any) -> list[Any]:
    """The subspaces that have none of their own, in order."""
    parts = [space.sub(index) for index in range(space.num_sub_spaces)]
    return [component for part in parts for component in _components(part)] or [space]
