"""`python -m benchmarks COMMAND`. Each subpackage with a module `command` is one."""

import argparse
import importlib
import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from inexact_sqp.compiled import background


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in sorted(path.parent.name for path in Path(__file__).parent.glob("*/command.py")):
        module = importlib.import_module(f"benchmarks.{name}.command")
        summary = (module.__doc__ or "").partition("\n")[0]
        module.configure(commands.add_parser(name, help=summary, description=summary))
    arguments = parser.parse_args(argv)
    return int(arguments.run(arguments))


def _compile_kernels() -> None:
    """Or the first timings would be NumPy's, beside a process that compiles."""
    if importlib.util.find_spec("numba") and not background.is_compiled():
        subprocess.run([sys.executable, "-m", "inexact_sqp.newton.warm_up"], check=False)


if __name__ == "__main__":
    _compile_kernels()
    sys.exit(main())
