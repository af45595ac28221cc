"""Whole charges that distort their fragments."""

import re

import pytest

import chem
from benchmarks import molecules
from chem import CDFT, Charge

from systems import mean_field, pair


@pytest.mark.parametrize(
    ("atoms", "charge", "constraint"),
    [
        (pair("Li", 7.0), 1, Charge([0], 1)),
        (pair("He", 3.0), 1, Charge([1], -1, minus=[0])),
        ("Li 0 0 0; F 0 0 4", 0, Charge([0], 1)),
    ],
)
def test_the_note_gives_the_cost_and_a_line_that_removes_it(atoms, charge, constraint):
    mf = mean_field(atoms, "def2-svp", charge, charge, level=2)
    state = CDFT(mf, constraint).run()
    (note,) = (note for note in state.notes if "promolecule(" in note)
    undistorted = CDFT(mf, eval(re.search(r"chem\.promolecule\(.*?\"\)", note)[0], {"chem": chem, "mf": mf})).run()
    assert 0.3 < float(re.search(r"roughly (\S+)", note)[1]) / (state.e_tot - undistorted.e_tot) < 3
    assert "distort" not in " ".join(undistorted.notes)


@pytest.mark.parametrize(
    ("atoms", "charge", "constraint"),
    [
        (molecules.water_dimer(10.0), 1, Charge([0, 1, 2], 1)),  # far apart
        (pair("Li", 7.0), 1, Charge([0], 0.9)),  # no whole number
        (molecules.water(), 0, Charge([0], -1)),  # no separate fragment
    ],
)
def test_no_note_without_that_cause(atoms, charge, constraint):
    assert "whole-number" not in " ".join(
        CDFT(mean_field(atoms, "6-31g", charge, charge, level=1), constraint).run().notes
    )
