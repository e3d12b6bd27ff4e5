"""The primal-dual matrix of a problem with a state equation, as the block methods see it.

    [ W_yy  W_yu  c_yᵀ ] [ y ]   [ a ]
    [ W_uy  W_uu  c_uᵀ ] [ u ] = [ b ]
    [ c_y   c_u   0    ] [ λ ]   [ r ]

All replace W_uu by the regularization R (with the controls' barrier, if any), and drop W_yu.
Eliminating u then leaves the response S = c_u R⁻¹ c_uᵀ in place of the zero block.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from ..algebra import Csr, Operator, Vector, VectorSpace
from ..solves import USES, Inverses, Solves, System
from .controls import Transform
from .diagnosis import contraction
from .lumping import Observation, Response, row_signs

BlockSolve: TypeAlias = Callable[[Vector, Vector, Vector], None]  # (a, b, r) becomes (y, u, λ)


class Prospect(enum.IntEnum):
    """What probes say of a method, before it has run."""

    UNFIT = 0
    POSSIBLE = 1  # worth a try once another has proved slow
    LIKELY = 2


class BlockMethod(Protocol):
    """A module."""

    NAME: str

    def prospect(self, blocks: "Blocks") -> Prospect: ...

    def build(self, blocks: "Blocks") -> BlockSolve | None:
        """None if it turns out not to apply."""


@dataclass
class Blocks:
    """At one iterate. What is measured is measured once, and only if a method asks for it."""

    c_y: Operator
    c_u: Operator
    hessian: Operator | None  # on [y; u], without barrier or shift
    space: VectorSpace
    inverses: Inverses  # they last for the whole solve
    state_matrix: Callable[[], Operator]  # c_y or its approximation, with entries
    control_inverse: Callable[[Vector | None], Transform]  # of R + diag(barrier)
    on_y: Vector | None = None  # the barrier
    on_u: Vector | None = None
    slack: Vector | None = None  # a dual regularization, which adds to S
    is_secant: bool = False  # whether `hessian` is a secant matrix, whose blocks mean little
    shift: float = 0.0  # R has been multiplied by 1 + shift
    cost_matrix: Callable[[], Csr | None] = lambda: None  # R without that, if it has entries
    # The latest state solves, and what they add to c_y's diagonal.
    in_use: tuple[Solves, Vector | None] | None = None

    @cached_property
    def matrix(self) -> Operator:
        return self.state_matrix()

    def solves(self, added: Vector | None = None, uses: int = USES) -> Solves:
        """With c_y + diag(added)."""
        self.in_use = None  # so that old levels can be freed
        self.in_use = self.inverses.fit(self.matrix, added, uses), added
        return self.in_use[0]

    def contraction(self) -> float:
        """That of the latest solves."""
        solves, added = self.in_use or (self.solves(), None)
        matrix = System(self.matrix, added) if self.inverses.reads_entries else None
        return contraction(solves, System(self.c_y, added), matrix, self.space)

    def release_lumps(self) -> None:
        """They are measured again if another method asks for them."""
        for name in "response", "unbounded_response", "observation":
            vars(self).pop(name, None)

    @cached_property
    def control_solve(self) -> Transform:
        return self.control_inverse(self.on_u)

    @cached_property
    def response(self) -> Response:
        return Response(self.c_u, self.control_solve, self.space)

    @cached_property
    def unbounded_response(self) -> Response:
        if self.on_u is None:
            return self.response
        return Response(self.c_u, self.control_inverse(None), self.space)

    @cached_property
    def observation(self) -> Observation:
        return Observation(self.hessian, self.c_y.shape[0], self.space)

    @cached_property
    def signs(self) -> Vector | float:
        """Of the rows that the control acts on: a model has Δ or −Δ."""
        signs, is_controlled = row_signs(self.matrix, self.space), self.response.lumped > 0
        found = [sign for sign in (1.0, -1.0) if self.space.any(sign in signs[is_controlled])]
        return signs if len(found) == 2 else [*found, 1.0][0]

    @cached_property
    def can_be_lumped(self) -> bool:
        """Whether diagonal matrices stand fairly for S and W_yy."""
        if self.is_secant or not (self.response.total > 0 and self.response.is_like_mass):
            return False
        # The unbounded response is what is left as the barrier fades.
        is_observed = self.unbounded_response.is_like_mass and self.observation.total > 0
        return is_observed and self.observation.is_local

    @cached_property
    def overlap(self) -> float:
        """1 where W_yy is a multiple of S, and 0 where nothing is both controlled and observed."""
        response, observation = self.response, self.observation
        shared = self.space.sum(np.sqrt(response.lumped * observation.lumped))
        return float(shared / np.sqrt(response.total) / np.sqrt(observation.total))
