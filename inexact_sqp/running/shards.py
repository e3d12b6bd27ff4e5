"""An archive that several ranks write, of which a kill at any moment leaves a whole one.

Each rank writes a new file in the folder NAME.ranks. When all have, rank 0 replaces the index NAME,
which says whose files count; only then do the old ones go. One process writes NAME alone.
"""

import os
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..algebra import VectorSpace
from . import archive

_INDEX = "inexact-sqp checkpoint index"
_STAMP = 48  # random bits that tie the files to their index, and fit a float [rounding]


class OtherRanks(Exception):
    """The archive is from another number of ranks."""


class Shards:
    def __init__(self, path: Path, space: VectorSpace) -> None:
        self._path, self._space = path.resolve(), space
        self._folder = self._path.with_name(f"{self._path.name}.ranks")
        self._generation = -1

    def exist(self) -> bool:
        return self._space.any(self._space.rank == 0 and self._path.exists())

    def read(self) -> Any:
        """This rank's tree. Damage raises ValueError."""
        space, ranks, generation, stamp = self._space, 0, 0, 0
        if space.rank == 0:
            tree, ranks = archive.read(self._path), 1
            if isinstance(tree, dict) and tree.get("kind") == _INDEX:
                ranks, generation, stamp = tree["ranks"], tree["generation"], tree["stamp"]
        ranks, self._generation, stamp = map(int, space.added(ranks, generation, stamp))
        if ranks != space.ranks:
            written = f"{ranks} ranks" if ranks > 1 else "one process"
            raise OtherRanks(f"was written by {written}, and this run has {space.ranks}")
        if ranks == 1:
            return tree
        own = self._own(self._generation)
        if not own.is_file():
            raise ValueError(f"'{own}' is missing")
        tree = archive.read(own)
        if not isinstance(tree, dict) or tree.get("stamp") != [stamp, space.rank]:
            raise ValueError(f"'{own}' does not belong to it")
        return tree

    def write(self, tree: dict[str, Any]) -> None:
        """An OSError on one rank is raised on all."""
        space, generation = self._space, self._generation + 1
        if space.ranks == 1:
            archive.write(self._path, tree)
            return
        stamp = space.total(secrets.randbits(_STAMP) if space.rank == 0 else 0)

        def write_own() -> None:
            self._folder.mkdir(exist_ok=True)
            archive.write(self._own(generation), {**tree, "stamp": [stamp, space.rank]})

        def commit() -> None:
            if space.rank == 0:
                index = {"ranks": space.ranks, "generation": generation, "stamp": stamp}
                archive.write(self._path, {"kind": _INDEX, "format": tree["format"], **index})

        for stage in write_own, commit, lambda: self._own(generation - 1).unlink(missing_ok=True):
            self._on_all(stage)
        self._generation = generation

    def _own(self, generation: int) -> Path:
        return self._folder / f"{self._space.rank}.{'ab'[generation % 2]}"

    def _on_all(self, action: Callable[[], None]) -> None:
        error = None
        try:
            action()
        except OSError as own:
            error = own
        rank, number = -1, 0
        if error:
            rank, number = self._space.rank, error.errno or 0
        rank, number = map(int, self._space.largest(rank, number))
        if rank >= 0:
            raise OSError(number, f"{os.strerror(number)}, on rank {rank}") from error
