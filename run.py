"""Set up an environment inside this checkout, and run the demo, tests or docs in it."""

import argparse
import sys

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit("sharpbounds needs Python 3.11 or later. Run this file with a newer Python.")

from scripts.commands import COMMANDS
from scripts.shell import StepFailed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, function in COMMANDS.items():
        commands.add_parser(name, help=function.__doc__)
    options = parser.parse_args()
    try:
        COMMANDS[options.command]()
    except StepFailed as failure:
        print(f"\n{failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
