"""`python -m edge`: the board's commands."""

import sys

from firmware_bridge.compat.modules import missing_module


def start() -> int:
    """Run the process's command line, and return its exit status. A module that Python lacks gets one line."""
    try:
        from edge.cli import main

        return main()
    except ImportError as error:
        print(f"boardlife: {missing_module(error)}", file=sys.stderr)
        if sys.argv[1:2] != ["status"]:
            return 1
        print(f"UNKNOWN: {missing_module(error)}")
        return 3


if __name__ == "__main__":
    sys.exit(start())
