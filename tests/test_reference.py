"""Every public name has a NumPy-style docstring that agrees with its signature, and a place in the API pages."""

import ast
import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

import chem
import chem.ase
import splitopt as so
from chem.gradients import Gradients, Hessian
from splitopt.baselines.pcal import PCAL

ROOT = Path(__file__).parents[1]
OURS = ("splitopt", "chem")
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \*{0,2}\w+)*)(?: : (.*))?$", re.MULTILINE)
DIRECTIVE = re.compile(r"^::: (\S+)(?:\n +options:\n +members: \[(.*)\])?", re.MULTILINE)
STATED_DEFAULT = re.compile(r"default (.+)$")


def public_names():
    """By the path under which the API pages show them."""
    found = {}
    for package in (so, so.problems, so.steps, so.theory, chem, chem.ase):
        for name in package.__all__:
            value = getattr(package, name)
            if not inspect.ismodule(value) and value not in found.values():
                found[f"{package.__name__}.{name}"] = value
    for value in (PCAL, so.plotting.new_figure, Gradients, Hessian):
        found[f"{value.__module__}.{value.__name__}"] = value
    return found


def shown_names():
    """The members that the API pages show, for each name on them."""
    text = "".join(page.read_text(encoding="utf-8") for page in sorted((ROOT / "docs" / "api").glob("*.md")))
    return {path: members.split(", ") if members else [] for path, members in DIRECTIVE.findall(text)}


PUBLIC = public_names()
SHOWN = shown_names()


def sections(docstring):
    _, *parts = SECTION.split(docstring)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(docstring, *titles):
    """The text after the colon, for each name that these sections list."""
    found = {}
    for title in titles:
        for names, kind in ENTRY.findall(sections(docstring).get(title, "")):
            found |= dict.fromkeys(names.replace("*", "").split(", "), kind)
    return found


def parameters(value):
    if inspect.isclass(value):
        has_own_constructor = getattr(value.__init__, "__module__", "").startswith(OURS)
        if not has_own_constructor:
            return {}
    given = inspect.signature(value).parameters
    return {name: parameter for name, parameter in given.items() if name != "self" and not name.startswith("_")}


def documented_parameters(value):
    """A class may leave to its bases what it inherits from them."""
    found = {}
    for owner in reversed(value.__mro__) if inspect.isclass(value) else [value]:
        found |= entries(inspect.getdoc(owner) or "", "Parameters", "Attributes")
    return found


def wrong_defaults(value):
    for name, kind in entries(inspect.getdoc(value), "Parameters").items():
        actual = parameters(value)[name].default
        stated = STATED_DEFAULT.search(kind)
        if actual is not inspect.Parameter.empty and not stated and "optional" not in kind:
            yield f"does not give the default of {name}"
        if stated and isinstance(actual, str | float | int):
            try:
                is_right = ast.literal_eval(stated[1]) == actual
            except (ValueError, SyntaxError):
                continue  # a formula, or words
            if not is_right:
                yield f"gives {stated[1]} as the default of {name}, which is {actual!r}"


def faults(value):
    """What the docstring of a function, a method or a class lacks, or gets wrong."""
    docstring = inspect.getdoc(value) or ""
    is_generated = dataclasses.is_dataclass(value) and docstring.startswith(f"{value.__name__}(")
    if not docstring or is_generated:
        return ["has no docstring"]
    if inspect.isclass(value) and issubclass(value, tuple):
        return []  # its constructor is Python's
    if unknown := entries(docstring, "Parameters").keys() - parameters(value).keys():
        return [f"describes {name}, which is no parameter" for name in sorted(unknown)]
    found = [f"does not describe {name}" for name in parameters(value) if name not in documented_parameters(value)]
    found += wrong_defaults(value)
    if inspect.isroutine(value) and parameters(value):
        returns_something = inspect.signature(value).return_annotation not in (None, "None")
        if returns_something and not sections(docstring).keys() & {"Returns", "Yields"}:
            found.append("does not say what it returns")
    return found


def undocumented_members(owner):
    """A method or a property may inherit its docstring."""
    for name, member in vars(owner).items():
        is_callable_or_property = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if is_callable_or_property and not name.startswith("_") and not inspect.getdoc(getattr(owner, name)):
            yield name


def test_the_pages_show_every_public_name_and_no_other():
    assert sorted(SHOWN) == sorted(PUBLIC)


@pytest.mark.parametrize("path", PUBLIC)
def test_the_docstring_agrees_with_the_signature(path):
    value = PUBLIC[path]
    assert faults(value) == []
    if inspect.isclass(value):
        assert list(undocumented_members(value)) == []
    for name in SHOWN.get(path, ()):
        member = getattr(value, name)
        if inspect.isfunction(member) or inspect.ismethod(member):
            assert faults(member) == [], name


@pytest.mark.parametrize(
    ("docstring", "fault"),
    [
        (None, "has no docstring"),
        ("Scale.", "does not describe factor"),
        ("Scale.\n\nParameters\n----------\nfactr : float", "describes factr, which is no parameter"),
        ("Scale.\n\nParameters\n----------\nfactor : float", "does not give the default of factor"),
        ("Scale.\n\nParameters\n----------\nfactor : float, default 3", "gives 3 as the default of factor"),
        ("Scale.\n\nParameters\n----------\nfactor : float, default 2", "does not say what it returns"),
    ],
)
def test_a_faulty_docstring_is_seen(docstring, fault):
    def scale(factor: float = 2.0) -> float: ...

    scale.__doc__ = docstring
    assert faults(scale)[0].startswith(fault)


@pytest.mark.parametrize("path", [path for path, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")])
def test_the_examples_give_what_they_show(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[path]), {}, path, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0
