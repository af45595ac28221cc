"""The manual's table of job keys has exactly those that the parser takes."""

import re
from pathlib import Path

from chem.job import parse_job
from chem.job.table import Table

ROOT = Path(__file__).parents[3]
HEADER = """
geometry = "F 0 0 0; H 0 0 0.92"
basis = "sto-3g"
xc = "pbe"
"""
# Between them, these open every table that has keys of its own.
JOBS = (
    """
    weights = { scheme = "becke" }
    hubbard = [{ orbitals = "F 2p", U = 4 }]
    constraint = [{ atoms = 0, charge = { at_least = -1 } }]
    random = { count = 2, displacement = 0.1 }
    """,
    """
    constraint = [{ atoms = 0, charge = 0 }]
    scan = { targets = { from = 0, to = 0.1, points = 2 } }
    """,
    "promolecule = [{ atoms = 0, spin = 1 }, { atoms = 1, spin = -1 }]",
    'state = [{ name = "only" }]',
)


def documented_keys():
    rows = (ROOT / "docs" / "keys.md").read_text(encoding="utf-8").splitlines()
    return [key for row in rows if row.startswith("|") for key in re.findall(r"`([\w.]+)`", row.split("|")[1])]


def test_the_table_has_each_key_of_the_parser_once(monkeypatch):
    allowed = set()
    construct = Table.__init__

    def recording(self, data, place, keys, outer=()):
        path = [part.split()[0] for part in place.split(", ")[1:]]  # a place is like "job.toml, constraint 0, charge"
        allowed.update(".".join([*path, key]) for key in keys or ())
        construct(self, data, place, keys, outer)

    monkeypatch.setattr(Table, "__init__", recording)
    for job in JOBS:
        parse_job(HEADER + job, Path("job.toml"))
    assert sorted(documented_keys()) == sorted(allowed)


def test_no_table_of_the_parser_is_left_out():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "chem" / "job").glob("*.py"))
    opened = set(re.findall(r'\.tables?\("(\w+)", (?!None)', source))
    assert opened == {key.split(".")[-2] for key in documented_keys() if key.count(".") == 1}
