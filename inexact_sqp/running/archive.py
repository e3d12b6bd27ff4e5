"""A tree of numbers, strings and arrays in one file, written atomically and without pickle."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

_HEADER = "header.json"


def write(path: Path, tree: dict[str, Any]) -> None:
    """A zip file of the tree as JSON, in which {"array": name} stands for the member name.npy."""
    arrays: list[Any] = []

    def encode(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.asarray(value))
        return {"array": str(len(arrays) - 1)}

    header = json.dumps(tree, default=encode)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_HEADER, header)
                for index, array in enumerate(arrays):
                    with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> Any:
    """The tree. Damage raises ValueError: each member has a checksum."""

    def decode(entries: dict[str, Any]) -> Any:
        if list(entries) != ["array"]:
            return entries
        with archive.open(f"{entries['array']}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                # One changed bit can call for a decompressor, and each has errors of its own.
                if any(info.compress_type != zipfile.ZIP_STORED for info in archive.infolist()):
                    raise ValueError("a member is marked as compressed")
                if archive.testzip() is not None:
                    raise ValueError("a checksum is wrong")
                return json.loads(archive.read(_HEADER), object_hook=decode)
        except (zipfile.BadZipFile, KeyError, EOFError, OSError, RuntimeError) as error:
            raise ValueError(str(error)) from None
