"""The entry point of the `cdft` command.

It stands outside `chem` so that a missing extra gives a line, not a traceback.
"""

import sys


def main() -> int:
    try:
        from chem.cli import main as run
    except ImportError as error:
        print(f"cdft: {error}", file=sys.stderr)
        return 2
    return run()
