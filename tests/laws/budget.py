"""How many cases a law draws: a few seeded ones in `make test`, and more, fresh ones in `make laws`."""

import os

from hypothesis import Phase, settings

FRESH = int(os.environ.get("LAWS_FRESH", "0"))  # how many times as many; 0 keeps the seeded draws
SHRINK = os.environ.get("LAWS_SHRINK", "1") != "0"


def examples(count):
    """The settings of a law that draws this many cases in `make test`."""
    phases = [Phase.explicit, Phase.generate, *[Phase.shrink] * SHRINK]
    return settings(
        max_examples=count * max(FRESH, 1),
        derandomize=not FRESH,
        phases=phases,
        print_blob=True,
        report_multiple_bugs=False,
    )
