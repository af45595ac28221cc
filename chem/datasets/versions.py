"""The versions of the packages that a result depends on."""

from functools import cache
from importlib.metadata import version

import splitopt as so

DEPENDENCIES = ("pyscf", "numpy", "scipy")

_installed = cache(version)  # each look-up searches the disk, and every record that is read needs them all


def present_versions() -> dict[str, str]:
    return {name: _installed(name) for name in DEPENDENCIES} | {"splitopt": so.__version__}


def other_versions(stored: dict[str, str] | None) -> dict[str, str]:
    """Those of a record's versions that are not the present ones."""
    present = present_versions()
    return {name: number for name, number in (stored or {}).items() if number != present.get(name)}
