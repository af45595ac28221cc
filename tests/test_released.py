"""Programs written against a release keep working: names, arguments, flags, job keys and the keys of results.

Each `released/release-*.toml` holds what one release offered. To record the next, give every new job key a place in
`released/jobs.toml`, and run this in the checkout that is being released:

    PYTHONPATH=. python tests/test_released.py > tests/released/release-VERSION.toml
"""

import argparse
import csv
import dataclasses
import enum
import inspect
import io
import json
import pkgutil
import re
import tempfile
import textwrap
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from functools import cache
from inspect import Parameter
from pathlib import Path
from unittest import mock

import pytest
from pyscf import gto, scf

import chem
import splitopt as so
from chem.cli import main
from chem.job import parse_job

DATA = Path(__file__).parent / "released"
EXPORTING = ("splitopt", "splitopt.problems", "splitopt.steps", "chem", "chem.ase")  # public by their __all__
DOCUMENTED = ("splitopt.theory", "splitopt.plotting", "splitopt.baselines.pcal")  # public as far as the manual goes
OWNERS = ("splitopt", "chem", "pyscf")  # members that a class inherits from elsewhere are not ours to promise
OPERATORS = {"__call__", "__bool__", "__len__", "__iter__", "__getitem__"}
UNNAMED = {"to_csv", "to_extxyz"}  # members that the manual describes without naming them
HOMONYMS = re.compile(  # inner members whose names the manual uses for something else
    r"splitopt\.(\w+\.check|Affine\.targets|(Alignment|Gram|Identity)\.nearest|Run\.(error|first))"
    r"|chem\.((Becke|Hirshfeld)\.(check|name|partition)|(?!CDFT\.)\w+\.populations|CDFT\.__call__)"
    r"|chem\.ase\.CDFTCalculator\.(atoms|parameters|results)"
)
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
VALUE = ""  # stands in place of a signature for what is read and not called


def with_method(text):
    return text if text.startswith("basis") else f'basis = "sto-3g"\nxc = "hf"\n{text}'


JOBS = {
    use: {name: with_method(text) for name, text in texts.items()}
    for use, texts in tomllib.loads((DATA / "jobs.toml").read_text(encoding="utf-8")).items()
}
ALL_JOBS = JOBS["run"] | JOBS["parse"]


# What the code offers now


@cache
def instance_of(name):
    """An object of each class whose documented attributes the class itself does not show."""
    if name == "chem.CDFT":
        mf = scf.UHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0))
        return chem.CDFT(mf, chem.Charge([0], 0.1), weights="lowdin").run()
    if name == "chem.ase.CDFTCalculator":
        return pkgutil.resolve_name(name)(instance_of("chem.CDFT"))
    return so.InfeasibleError("") if name == "splitopt.InfeasibleError" else None


def signature(function, skipped=0):
    """As text such as "(a, b=..., *, c=...)", which says all that a caller depends on and no more."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters[skipped:])).replace("=Ellipsis", "=...")


def fields(cls):
    return {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()


def describe_member(cls, member, instance=None):
    """The signature of a method, VALUE for an attribute, and None if there is neither."""
    if member in fields(cls):
        return VALUE
    for base in cls.__mro__:
        if member in vars(base):
            found = getattr(cls, member)
            takes_self = inspect.isfunction(vars(base)[member])
            return signature(found, int(takes_self)) if inspect.isfunction(found) or inspect.ismethod(found) else VALUE
    annotated = any(member in inspect.get_annotations(base) for base in cls.__mro__)
    return VALUE if (annotated if instance is None else hasattr(instance, member)) else None


def describe(name):
    """Likewise for a dotted name."""
    parent, _, last = name.rpartition(".")
    try:
        owner = pkgutil.resolve_name(parent)
    except (ImportError, AttributeError):
        return None
    if inspect.isclass(owner):
        return describe_member(owner, last, instance_of(parent))
    if not hasattr(owner, last) or (parent in EXPORTING and last not in owner.__all__):
        return None
    found = getattr(owner, last)
    if callable(found) and not isinstance(found, enum.EnumType) and not getattr(found, "_is_protocol", False):
        with suppress(ValueError):  # a built-in constructor has no signature
            return signature(found)
    return VALUE


def abstract_methods(classes):
    return {f"{name}.{method}" for name in classes for method in pkgutil.resolve_name(name).__abstractmethods__}


def usage(parser):
    """The words of a usage line, such as ["JOB...", "[--store VALUE]"]."""
    words = []
    for action in parser._actions:
        if action.option_strings:
            spellings = [flag + " VALUE" * (action.nargs != 0) for flag in action.option_strings]
        else:
            spellings = [(action.metavar or action.dest) + "..." * (action.nargs in ("+", "*"))]
        words += [word if action.required else f"[{word}]" for word in spellings]
    return words


def commands():
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit) as parse:
        with suppress(SystemExit):
            main([])
        parser = parse.call_args.args[0]
    (subparsers,) = (action.choices for action in parser._actions if isinstance(action.choices, dict))
    return {"cdft": usage(parser)} | {f"cdft {name}": usage(subparser) for name, subparser in subparsers.items()}


def key_paths(value, path):
    """Every key in nested dicts and lists, as a dotted path."""
    if isinstance(value, list):
        return {found for entry in value for found in key_paths(entry, path)}
    if isinstance(value, dict):
        return {found for key in value for found in {f"{path}.{key}", *key_paths(value[key], f"{path}.{key}")}}
    return set()


def job_keys():
    """The keys of the sample jobs, once each has been accepted."""
    for name, text in ALL_JOBS.items():
        parse_job(text, Path(f"{name}.toml"))
    return key_paths([tomllib.loads(text) for text in ALL_JOBS.values()], "job")


def result_keys(folder):
    """The keys of `cdft run --json` and of a store's records, and the columns of its CSV."""
    outcomes, store, table = [], folder / "results.db", folder / "results.csv"
    for name, text in JOBS["run"].items():
        (path := folder / f"{name}.toml").write_text(text)
        with redirect_stdout(io.StringIO()) as printed:
            assert main(["run", str(path), "--json"]) == 0
        outcomes.append(json.loads(printed.getvalue()))
    with ThreadPoolExecutor(1) as executor:
        assert chem.run_batch([folder], store, executor=executor).failed == 0
    assert main(["export", str(store), str(table)]) == 0
    records = [dict.fromkeys(record) for record in chem.Store(store)]
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    return key_paths(outcomes, "outcome") | key_paths(records, "record") | key_paths(rows, "csv")


# Comparing it with a release


def parameters_in(text):
    return list(inspect.signature(eval(f"lambda {text[1:-1]}: None")).parameters.values())


def call_breaks(released, present):
    """The ways in which a use of the released name could now fail."""
    if present is None:
        return ["is gone"]
    if VALUE in (released, present):
        return [] if released == present else ["changed between a value and a callable"]
    old, new = parameters_in(released), parameters_in(present)
    places = [p for p in new if p.kind in POSITIONAL]
    keywords = {p.name: p for p in new if p.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)}
    breaks, always_given = [], set()
    for place, was in enumerate(old):
        if was.kind in STARRED:
            now = next((p for p in new if p.kind == was.kind), None)
        elif was.kind == Parameter.POSITIONAL_ONLY:
            now = places[place] if place < len(places) else None
        else:
            now = keywords.get(was.name)
        if now is None:
            breaks.append(f"lost {was.name}")
            continue
        if was.kind in (*POSITIONAL, Parameter.VAR_POSITIONAL) and (
            new.index(now) != place or now.kind == Parameter.KEYWORD_ONLY
        ):
            breaks.append(f"moved {was.name}")
        if was.default is was.empty:
            always_given.add(now.name)
    required = [p.name for p in new if p.default is p.empty and p.kind not in STARRED]
    return breaks + [f"requires {name}" for name in required if name not in always_given]


def usage_breaks(released, present):
    """The ways in which a released command line could now fail."""
    if present is None:
        return ["is gone"]
    old, new = ([word.strip("[]") for word in words] for words in (released, present))
    old_places, new_places = ([word for word in words if not word.startswith("-")] for words in (old, new))
    return [
        *(f"lost {word}" for word in old if word not in new),
        *(f"moved {word}" for k, word in enumerate(old_places) if word in new_places and new_places.index(word) != k),
        *(f"requires {word}" for word in present if not word.startswith("[") and word not in released),
    ]


def dotted(table):
    """The paths in a table of the data, which lists the last words of each parent."""
    return {f"{parent}.{word}" for parent, words in table.items() for word in words.split()}


def lost_keys(released, present):
    return sorted(dotted(released) - present)


@pytest.fixture(params=sorted(DATA.glob("release-*.toml")), ids=lambda path: path.stem)
def release(request):
    return tomllib.loads(request.param.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def present_result_keys(tmp_path_factory):
    return result_keys(tmp_path_factory.mktemp("released"))


def test_a_release_is_recorded():
    """With none, the tests below would be skipped."""
    assert list(DATA.glob("release-*.toml"))


def test_names_and_arguments(release):
    names = dict.fromkeys(sorted(dotted(release["values"])), VALUE)
    for module, signatures in release["calls"].items():
        names |= {f"{module}.{name}": text for name, text in signatures.items()}
    assert [f"{name} {fault}" for name, text in names.items() for fault in call_breaks(text, describe(name))] == []


def test_a_subclass_needs_no_further_methods(release):
    assert abstract_methods(release["abstract"]) <= dotted(release["abstract"])


def test_commands_and_flags(release):
    present, released = commands(), release["commands"]
    assert [f"{name} {fault}" for name in released for fault in usage_breaks(released[name], present.get(name))] == []


def test_job_keys(release):
    assert lost_keys(release["job_keys"], job_keys()) == []


def test_result_keys(release, present_result_keys):
    assert lost_keys(release["result_keys"], present_result_keys) == []


# The comparison itself


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=1, *, c=2: None, []),
        (lambda a, b=1, added=0, *, more=0, c=2, **options: None, []),
        (lambda a=0, b=1, c=2: None, []),
        (lambda a, *, c=2: None, ["lost b"]),
        (lambda a, b=1, **options: None, ["lost c"]),
        (lambda a, renamed=1, *, c=2: None, ["lost b"]),
        (lambda a, /, b=1, *, c=2: None, ["lost a", "requires a"]),
        (lambda b=1, a=0, *, c=2: None, ["moved a", "moved b"]),
        (lambda a, added=0, b=1, *, c=2: None, ["moved b"]),
        (lambda a, *, b=1, c=2: None, ["moved b"]),
        (lambda a, b, *, c=2: None, ["requires b"]),
        (lambda a, b=1, *, c=2, added: None, ["requires added"]),
    ],
)
def test_the_comparison_of_arguments(function, breaks):
    assert call_breaks("(a, b=..., *, c=...)", signature(function)) == breaks


def test_the_comparison_of_starred_arguments():
    assert call_breaks("(a, /, *rest, **options)", "(b, /, *others, c=..., **more)") == []
    assert call_breaks("(*rest, **options)", "(a=..., *rest)") == ["moved rest", "lost options"]


@pytest.mark.parametrize("name", ["splitopt.solve", "splitopt.theory.safe_parameters", "chem.Store.to_csv"])
def test_a_removed_name_is_noticed(name, monkeypatch):
    released = describe(name)
    monkeypatch.delattr(name)
    assert call_breaks(released, describe(name)) == ["is gone"]


def test_a_changed_attribute_is_noticed(monkeypatch):
    renamed = dataclasses.make_dataclass("Result", ["point"])
    monkeypatch.setattr(so, "Result", renamed)
    monkeypatch.setattr(chem.CDFT, "moments", lambda self: None)
    assert call_breaks(VALUE, describe("splitopt.Result.x")) == ["is gone"]
    assert call_breaks(VALUE, describe("chem.CDFT.moments")) == ["changed between a value and a callable"]


@pytest.mark.parametrize(
    ("present", "breaks"),
    [
        (["IN", "OUT", "[MORE]", "[--added]", "[--plot VALUE]"], []),
        (["IN", "OUT"], ["lost --plot VALUE"]),
        (["IN", "OUT", "[--figure VALUE]"], ["lost --plot VALUE"]),
        (["IN", "OUT", "[--plot]"], ["lost --plot VALUE"]),
        (["OUT", "IN", "[--plot VALUE]"], ["moved IN", "moved OUT"]),
        (["IN", "OUT", "--plot VALUE"], ["requires --plot VALUE"]),
        (["IN", "OUT", "MORE", "[--plot VALUE]"], ["requires MORE"]),
        (None, ["is gone"]),
    ],
)
def test_the_comparison_of_commands(present, breaks):
    assert usage_breaks(["IN", "OUT", "[--plot VALUE]"], present) == breaks


def test_the_comparison_of_keys():
    released = {"outcome": "states", "outcome.states": "energy"}
    assert lost_keys(released, key_paths({"states": [{"energy": 0, "added": 0}]}, "outcome")) == []
    assert lost_keys(released, key_paths({"states": [{"e": 0}], "energy": 0}, "outcome")) == ["outcome.states.energy"]


# Recording a release


def words_of_the_manual():
    """Those that it sets as code, and those that its API pages show. It is the one beside the imported package."""
    root = Path(so.__file__).parents[1]
    pages = [page.read_text(encoding="utf-8") for page in (root / "README.md", *(root / "docs").glob("*.md"))]
    code = [span for page in pages for span in re.findall(r"```.*?```|`[^`]+`", page, re.DOTALL)]
    for page in (root / "docs" / "api").glob("*.md"):
        text = page.read_text(encoding="utf-8")
        code += re.findall(r"^::: .*|members: .*", text, re.MULTILINE)
        for path in re.findall(r"^::: (\S+)", text, re.MULTILINE):
            docstring = inspect.getdoc(pkgutil.resolve_name(path))
            code += re.findall(r"`[^`]+`|^[\w, ]+(?= : )", docstring, re.MULTILINE)
    return set(re.findall(r"\b[A-Za-z]\w*", " ".join(code)))


def public_members(name, documented):
    cls, instance = pkgutil.resolve_name(name), instance_of(name)
    bases = [base for base in cls.__mro__ if base.__module__.split(".")[0] in OWNERS]
    members = {member for base in bases for member in (*vars(base), *inspect.get_annotations(base))}
    members |= set(vars(instance)) if instance is not None else set()
    chosen = members & (documented | OPERATORS | UNNAMED) | fields(cls) | set(getattr(cls, "__members__", ()))
    public = (member for member in chosen if member in OPERATORS or not member.startswith("_"))
    return sorted(member for member in public if not HOMONYMS.fullmatch(f"{name}.{member}"))


def public_names(module, documented):
    found = pkgutil.resolve_name(module)
    own = {name for name, value in vars(found).items() if getattr(value, "__module__", None) == module}
    for name in sorted(found.__all__ if module in EXPORTING else own & documented):
        yield name
        exported_twice = module != "splitopt" and getattr(so, name, None) is getattr(found, name)
        if inspect.isclass(getattr(found, name)) and not exported_twice:
            yield from (f"{name}.{member}" for member in public_members(f"{module}.{name}", documented))


def print_words(table, paths):
    """Dotted paths, as the last words of each parent."""
    print(f"\n[{table}]")
    pairs = sorted(path.rsplit(".", 1) for path in paths)
    for parent in dict.fromkeys(parent for parent, _ in pairs):
        lines = textwrap.wrap(" ".join(word for owner, word in pairs if owner == parent), 100)
        print(f'"{parent}" =', f'"{lines[0]}"' if len(lines) == 1 else "\n".join(['"""', *lines, '"""']))


def record():
    print(f"# What splitopt {so.__version__} offered. Written by tests/test_released.py; do not edit.")
    documented, values = words_of_the_manual(), []
    for module in (*EXPORTING, *DOCUMENTED):
        print(f'\n[calls."{module}"]')
        for name in public_names(module, documented):
            if (text := describe(f"{module}.{name}")) == VALUE:
                values.append(f"{module}.{name}")
            else:
                print(f'"{name}" = "{text}"')
    print_words("values", values)
    bases = [f"splitopt.{name}" for name in so.__all__ if inspect.isabstract(getattr(so, name))]
    print_words("abstract", abstract_methods(bases))
    print("\n[commands]")
    for name, words in commands().items():
        print(f'"{name}" = {json.dumps(words)}')
    print_words("job_keys", job_keys())
    with tempfile.TemporaryDirectory() as folder:
        print_words("result_keys", result_keys(Path(folder)))


if __name__ == "__main__":
    record()
