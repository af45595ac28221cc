"""Messages for names that are not known."""

import difflib
from collections.abc import Iterable

LISTED = 12  # more choices than this are no help in a message
HABITS = {  # what other programs call our settings, where the spelling gives no clue
    "atom": "geometry",
    "conv_tol": "tol",
    "conv_tol_grad": "tol",
    "functional": "xc",
    "method": "xc",
    "mult": "multiplicity",
    "pop": "weights",
    "spin": "multiplicity",
}


def unknown(kind: str, name: str, choices: Iterable[str]) -> str:
    choices, typed = list(choices), name[:100].lower()
    near = [HABITS[typed]] if HABITS.get(typed) in choices else difflib.get_close_matches(typed, choices, 1, 0.5)
    hint = f"; did you mean {near[0]!r}?" if near else "."
    listing = f" Choose from: {', '.join(choices)}" if len(choices) <= LISTED else ""
    return f"unknown {kind} {name[:100]!r}{hint}{listing}"
