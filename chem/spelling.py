"""Messages for names that are not known."""

import difflib
from collections.abc import Iterable

LISTED = 12  # more choices than this are no help in a message


def unknown(kind: str, name: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    near = difflib.get_close_matches(name[:100].lower(), choices, n=1, cutoff=0.5)
    hint = f"; did you mean {near[0]!r}?" if near else "."
    return f"unknown {kind} {name[:100]!r}{hint}" + (
        f" Choose from: {', '.join(choices)}" if len(choices) <= LISTED else ""
    )
