"""`python -m laws MINUTES [PYTEST ARGUMENTS]` tries the laws on fresh draws, round after round, until one fails."""

import os
import subprocess
import sys
import time
from pathlib import Path

DRAWS = "3"  # times those of `make test`, in each round; Hypothesis begins every round with its simplest cases


def main(minutes, *arguments):
    began = time.monotonic()
    environment = {"LAWS_FRESH": DRAWS} | dict(os.environ)
    command = [sys.executable, "-m", "pytest", "-q", str(Path(__file__).parent), *arguments]
    rounds = 0
    while not rounds or time.monotonic() - began < 60 * float(minutes):
        if status := subprocess.run(command, env=environment).returncode:
            return status
        rounds += 1
    print(f"No law failed in {rounds} rounds, which took {(time.monotonic() - began) / 60:.0f} minutes.")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
