"""Promolecule targets."""

import pytest

import chem
from chem import CDFT, Fragment

from systems import mean_field, pair


def test_promolecule_targets():
    mf = mean_field(pair("He", 1.5), "def2-svp", charge=1, spin=1)
    mf.nelec = (2, 1)
    electrons, spin = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "becke")
    assert 1.005 < electrons.n < 1.1
    assert 0.95 < spin.s < 1
    mulliken = chem.promolecule(mf, [Fragment([0], 1, 1), Fragment([1])], "mulliken")
    assert (mulliken[0].n, mulliken[1].s) == pytest.approx((1, 1))
    assert CDFT(mf, [electrons, spin], "becke").run().converged
    with pytest.raises(ValueError, match="charges add up to 0"):
        chem.promolecule(mf, [Fragment([0], 0, 2), Fragment([1])])


def test_electron_counts_set_on_the_object_are_those_of_the_fragments():
    by_hand = mean_field(pair("H", 3.0), level=1).set(nelec=(2, 0))
    atoms = [Fragment([0], spin=1), Fragment([1], spin=1)]
    found, expected = (chem.promolecule(mf, atoms) for mf in (by_hand, mean_field(pair("H", 3.0), spin=2, level=1)))
    assert found[1].s == pytest.approx(expected[1].s)
