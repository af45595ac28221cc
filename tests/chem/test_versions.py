"""A PySCF that was not tested gets a warning."""

import warnings

import pytest

from chem.support.extras import require_chem


@pytest.mark.parametrize("version", ["2.1.5", "2.14.0", "2.16.0", "2.150", "3.0.0a1"])
def test_another_version_is_named_in_a_warning(version, monkeypatch):
    monkeypatch.setattr("pyscf.__version__", version)
    with pytest.warns(UserWarning, match=f"tested with PySCF 2.15, but this is {version}"):
        require_chem()


@pytest.mark.parametrize("version", ["2.15", "2.15.1", "2.15.2.post1"])
def test_any_patch_of_a_tested_version_passes(version, monkeypatch):
    monkeypatch.setattr("pyscf.__version__", version)
    with warnings.catch_warnings(action="error"):
        require_chem()
