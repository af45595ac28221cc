"""Constraints and their multipliers."""

import numpy as np
import pytest
from pyscf import dft

from benchmarks import molecules
from chem import CDFT, Charge, Electrons, Spin

from systems import WATER, mean_field


def test_the_unconstrained_population_costs_nothing():
    mf = mean_field(WATER, kind=dft.RKS).run(conv_tol=1e-12)
    state = CDFT(mf, [Charge([0], mf.mulliken_pop()[1][0])], "mulliken").run()
    assert (state.e_tot, *state.multipliers) == (pytest.approx(mf.e_tot, abs=1e-9), pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize("kind", [dft.RKS, dft.UKS])
def test_a_multiplier_is_minus_the_slope_per_electron(kind):
    low, middle, high = (
        CDFT(mean_field(WATER, kind=kind), Charge([0], -0.6 - step)).run() for step in (-1e-3, 0, 1e-3)
    )
    assert (high.e_tot - low.e_tot) / 2e-3 == pytest.approx(-middle.multipliers[0], abs=1e-5)


def test_four_constraints_of_rank_two():
    mf, halves = mean_field(molecules.water_dimer(4.0), charge=1, spin=1, level=2), ([0, 1, 2], [3, 4, 5])
    two = [Charge(halves[0], 0.9), Spin(halves[0], 0.9)]
    lean, full = CDFT(mf, two).run(), CDFT(mf, [*two, Charge(halves[1], 0.1), Spin(halves[1], 0.1)]).run()
    assert full.e_tot == pytest.approx(lean.e_tot, abs=1e-7)
    assert full.multipliers == pytest.approx(np.concatenate([lean.multipliers, -lean.multipliers]) / 2, abs=1e-4)
    assert "depend on each other" in " ".join(full.notes)


def test_a_range_acts_only_when_it_must():
    mf = mean_field(WATER, kind=dft.RKS, level=1)
    free, fixed = CDFT(mf).run(), CDFT(mf, Charge([0], -0.6)).run()
    slack, tight = (CDFT(mf, Charge([0], at_least=-1.0, at_most=top)).run() for top in (0.0, -0.6))
    assert (slack.e_tot, *slack.multipliers) == (pytest.approx(free.e_tot, abs=1e-9), 0)
    assert (tight.e_tot, *tight.multipliers) == pytest.approx((fixed.e_tot, *fixed.multipliers), abs=1e-5)


def test_coefficients_and_labels():
    mf = mean_field(WATER, kind=dft.RKS, level=1)
    plain, doubled = CDFT(mf, Electrons([0], 8.5), "lowdin").run(), CDFT(mf, Electrons({0: 2.0}, 17), "lowdin").run()
    assert (doubled.e_tot, *2 * doubled.multipliers) == pytest.approx((plain.e_tot, *plain.multipliers), abs=1e-5)
    chain = mean_field([("H", (0, 0, k)) for k in range(12)], "sto-3g").mol
    assert sum(Electrons("0 H 1s", 1).populations(chain)[0].region.orbitals) == 1
