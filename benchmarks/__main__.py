"""`python -m benchmarks COMMAND`."""

import argparse
import sys
from collections.abc import Sequence

from benchmarks.peers import command as peers


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "time InexactNewton against other solvers, and check every answer"
    peers.configure(commands.add_parser("peers", help=summary, description=summary))
    arguments = parser.parse_args(argv)
    return int(arguments.run(arguments))


if __name__ == "__main__":
    sys.exit(main())
