"""What the chooser asks of a method, and the methods that each `preconditioner=` allows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol, TypeAlias

from . import barrier_only, collective, matching, presb
from .blocks import BlockMethod, Blocks, BlockSolve, Prospect
from .coarse_choice import CoarseChoice
from .controls import Transform
from .low_rank import LowRank
from .matrices import Matrices

Kind: TypeAlias = Literal["auto", "general", "distributed"]


@dataclass
class Request:
    """One primal-dual matrix, in the forms that methods can take."""

    size: int
    read_blocks: Callable[[], Blocks]
    read_matrices: Callable[[], Matrices | None]
    embed: Callable[[BlockSolve], Transform]  # from a solve with the blocks to one with the whole

    @cached_property
    def blocks(self) -> Blocks:
        return self.read_blocks()

    @cached_property
    def matrices(self) -> Matrices | None:
        return self.read_matrices()


class Method(Protocol):
    @property
    def name(self) -> str:
        """With the solves that it was last built on."""

    def prospect(self, request: Request) -> Prospect: ...

    def build(self, request: Request) -> Transform | None:
        """None if it turns out not to apply."""


class OnBlocks:
    """A block method. One that the user asked for is built without asking the probes."""

    reason = ""  # for a change that it made by itself

    def __init__(self, method: BlockMethod, is_asked_for: bool = False) -> None:
        self._method, self._is_asked_for, self.name = method, is_asked_for, method.NAME

    def prospect(self, request: Request) -> Prospect:
        return Prospect.LIKELY if self._is_asked_for else self._method.prospect(request.blocks)

    def build(self, request: Request) -> Transform | None:
        if (solve := self._method.build(request.blocks)) is None:
            return None
        self.name = f"{self._method.NAME}, with state solves by {request.blocks.inverses.name}"
        return request.embed(solve)

    def has_changed_mind(self, request: Request) -> bool:
        """Whether to be built again, in the middle of a Krylov solve."""
        return False


class Corrected(OnBlocks):
    """The block-triangular method, with a coarse system where that pays."""

    def __init__(self, coarse: CoarseChoice) -> None:
        super().__init__(barrier_only)
        self._coarse = coarse

    def build(self, request: Request) -> Transform | None:
        blocks = request.blocks
        solve, self.reason = self._coarse.build(blocks), self._coarse.reason
        self.name = (
            f"{barrier_only.NAME}{self._coarse.name}, with state solves by {blocks.inverses.name}"
        )
        return request.embed(solve)

    def has_changed_mind(self, request: Request) -> bool:
        return self._coarse.has_changed_mind(request.blocks)


class WithLowRank(OnBlocks):
    def __init__(self, method: LowRank) -> None:
        super().__init__(method)
        self._low_rank = method

    def has_changed_mind(self, request: Request) -> bool:
        return self._low_rank.has_changed_mind(request.blocks)


def block_methods(kind: Kind, coarse: CoarseChoice | None = None) -> list[OnBlocks]:
    if kind == "auto":
        last = Corrected(coarse) if coarse else OnBlocks(barrier_only)
        return [*map(OnBlocks, (collective, presb, matching)), last]
    methods = (collective, presb) if kind == "distributed" else (barrier_only,)
    return [OnBlocks(method, is_asked_for=True) for method in methods]
