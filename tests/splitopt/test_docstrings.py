"""`help()` on a public name tells of each argument, and its examples run."""

import doctest
import inspect
import re

import numpy as np
import pytest

import splitopt as so

PUBLIC = [
    value
    for module in (so, so.problems, so.theory)
    for name, value in vars(module).items()
    if callable(value) and not name.startswith("_") and value.__module__.startswith(module.__name__)
]
IN_PROSE = (so.Secant, so.Stationary, so.Status, so.ConvergenceWarning)


def entries(value):
    """The names that head an entry in a section of its docstring, or of those of its base classes."""
    docs = [inspect.getdoc(each) or "" for each in getattr(value, "__mro__", [value])]
    heads = re.findall(r"^([\w*, ]+?)(?: : .*)?$", "\n".join(doc.partition("\n---")[2] for doc in docs), re.MULTILINE)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def test_every_argument_has_an_entry():
    missing = {
        value.__name__: names
        for value in PUBLIC
        if value not in IN_PROSE
        if (names := {name for name in inspect.signature(value).parameters if name[0] != "_"} - entries(value))
    }
    assert len(PUBLIC) > 90
    assert not missing


@pytest.mark.parametrize("value", [value for value in PUBLIC if ">>>" in value.__doc__], ids=lambda v: v.__name__)
def test_an_example_gives_what_it_shows(value):
    example = doctest.DocTestParser().get_doctest(value.__doc__, vars(so) | {"np": np}, value.__name__, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
