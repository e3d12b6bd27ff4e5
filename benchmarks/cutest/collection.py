"""The problems of S2MPJ, Gratton and Toint's translation of CUTEst, which optiprofiler ships.

Its files are loaded by path: importing optiprofiler takes longer than solving most sets.
"""

import csv
import importlib.util
import re
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

SETS = ("paper", "equality", "general", "constrained", "equations", "all")
MOST_VARIABLES = 300
# These call 2,000 or more of S2MPJ's Python functions at each point.
SLOW = (
    *("BAmL1SP", "DUAL1", "DUAL2", "DUAL4", "GPP", "INTEGREQ", "KISSING2", "OET6", "OET7"),
    *("SPECANNE", "TAX13322", "VESUVIA", "VESUVIO", "VESUVIOU"),
)
# The rows of Byrd, Curtis and Nocedal (2010), Table 6.3, whose size is S2MPJ's default.
PAPER = (
    *(f"BT{number}" for number in (2, 3, 4, 5, 6, 7, 9, 10, 11, 12)),
    "GENHS28",
    *(f"HS{number}" for number in (6, 7, 26, 27, 28, 39, 40, 46, 47, 48, 49, 50, 51, 52)),
    *("HS77", "HS78", "HS79", "HS100LNP", "MARATOS", "MWRIGHT", "ORTHREGB"),
)


def select(words: list[str]) -> list[str]:
    """The problems that the words name, singly or by their sets."""
    sets: dict[str, Callable[[], tuple[str, ...]]] = {
        "paper": lambda: PAPER,
        "equality": _equality,
        "general": _general,
        "constrained": lambda: _small(_optimization()),
        "equations": lambda: _small(_feasibility()),
        "all": lambda: _small(_index().items()),
    }
    names: list[str] = []
    for word in words:
        if word not in sets and word not in _index():
            raise ValueError(f"expected {', '.join(SETS)} or a CUTEst problem, got {word!r}")
        names += sets[word]() if word in sets else [word]
    return list(dict.fromkeys(names))


def instantiate(name: str, *sizes: float) -> Any:
    """S2MPJ's own object."""
    if "s2mpjlib" not in sys.modules:  # every problem imports it by this name
        sys.modules["s2mpjlib"] = _load(_root() / "src" / "s2mpjlib.py")
    return getattr(_load(_root() / "src" / "python_problems" / f"{name}.py"), name)(*sizes)


def _equality() -> tuple[str, ...]:
    return tuple(n for n, row in _optimization() if row["m_eq"] != "0" and not _is_general(row))


def _general() -> tuple[str, ...]:
    names = [n for n, row in _optimization() if re.fullmatch(r"HS\d+", n) and _is_general(row)]
    return tuple(sorted(names, key=lambda name: int(name[2:])))


def _small(rows: Iterable[tuple[str, dict[str, str]]]) -> tuple[str, ...]:
    """Those with constraints beyond bounds that are small and quick."""
    return tuple(
        name
        for name, row in rows
        if row["mcon"] != "0" and int(row["dim"]) <= MOST_VARIABLES and name not in SLOW
    )


def _is_general(row: dict[str, str]) -> bool:
    return row["mb"] != "0" or row["m_ub"] != "0"


def _optimization() -> list[tuple[str, dict[str, str]]]:
    return [(name, row) for name, row in _index().items() if row["isfeasibility"] == "0"]


def _feasibility() -> list[tuple[str, dict[str, str]]]:
    return [(name, row) for name, row in _index().items() if row["isfeasibility"] != "0"]


@cache
def _index() -> dict[str, dict[str, str]]:
    with (_root() / "probinfo_python.csv").open(newline="") as file:
        return {row["problem_name"]: row for row in csv.DictReader(file)}


def _root() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ImportError("CUTEst needs optiprofiler: pip install '.[bench]'")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def _load(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
