"""The `cdft` command."""

import argparse
import json
import sys
from pathlib import Path

from ..job import read_job
from ..report import state_text, summary


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="cdft")
    run = parser.add_subparsers(required=True).add_parser("run")
    run.add_argument("job", type=Path)
    run.add_argument("--json", action="store_true")
    arguments = parser.parse_args(argv)
    try:
        data = summary(read_job(arguments.job).state().run())
    except ValueError as error:
        print(f"cdft: {error}", file=sys.stderr)
        return 2
    print(json.dumps(data) if arguments.json else state_text(data))
    return 0 if data["converged"] else 1
