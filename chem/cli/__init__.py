"""The `cdft` command. Exit status: 0 converged, 1 not converged, 2 bad input or a file that cannot be used."""

import argparse
import io
import sys
import warnings
from pathlib import Path

import splitopt as so

from . import commands

INTERRUPTED = 130


def main(argv: list[str] | None = None) -> int:
    arguments = vars(_parser().parse_args(argv))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a result must not be lost to a terminal's code page
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(arguments.pop("command")(**arguments))
    except (ValueError, OSError, ImportError, NotImplementedError) as error:
        print(f"cdft: {error}", file=sys.stderr)
        return 2
    except (RuntimeError, FloatingPointError, MemoryError) as error:
        print(f"cdft: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("cdft: interrupted; `cdft run --restart`, or the same `cdft batch`, goes on from here", file=sys.stderr)
        return INTERRUPTED


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"cdft: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cdft", description="Constrained density functional theory on PySCF.")
    parser.add_argument("--version", action="version", version=f"splitopt {so.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    run, check, init, batch, export = (
        subparsers.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        for command in commands.ALL
    )
    for subparser, command in zip((run, check, init, batch, export), commands.ALL, strict=True):
        subparser.set_defaults(command=command)

    for subparser in (run, check):
        subparser.add_argument("path", type=Path, metavar="JOB.toml")
    run.add_argument("--json", action="store_true", dest="as_json", help="print one JSON object instead of the report")
    run.add_argument("--plot", type=Path, metavar="FILE", help="draw the convergence, the scan or the Marcus parabolas")
    run.add_argument("--restart", action="store_true", help="go on from the job's checkpoint")
    init.add_argument("path", type=Path, nargs="?", default=Path("job.toml"), metavar="JOB.toml")

    batch.add_argument("jobs", type=Path, nargs="+", metavar="JOB", help="job files, or folders of them")
    batch.add_argument("--store", type=Path, default=Path("results.db"), help="where results go (default: %(default)s)")
    where = batch.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: as many as fit the cores)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address instead")
    batch.add_argument("--threads", type=int, default=1, help="threads for each job (default: %(default)s)")
    export.add_argument("store", type=Path, metavar="STORE")
    export.add_argument("output", type=Path, metavar="FILE", help="the file, or for deepmd the folder")
    export.add_argument(
        "--format", choices=commands.EXPORTS, type=str.lower, dest="layout", help="(default: the ending of FILE)"
    )
    return parser
