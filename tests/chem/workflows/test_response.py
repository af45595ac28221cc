"""U and J by linear response, against PySCF, against constrained energies, and in other spellings."""

import json

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.data import nist
from pyscf.dft import ukspu
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto
from scipy.linalg import block_diag, expm

import chem
from chem import CDFT
from chem.cli import main
from chem.cli.text import outcome_text
from chem.method.terms.hubbard import Hubbard
from chem.states.response import Response
from chem.workflows import response

WATER = "O 0 0 0; H 0 -0.757 0.587; H 0 0.757 0.587"
AMINO = "N 0 0 0; H 0 .8 .63; H 0 -.8 .63"
CHAIN = "H 0 0 0; H 0 0 2.2; H 0 0 4.4; H 0 0 6.6"


def mean_field(atoms, kind=dft.UKS, **options):
    mf = kind(gto.M(atom=atoms, basis="6-31g", verbose=0, **options), xc="lda,vwn")
    mf.grids.level = 0
    return mf


def test_a_job_gives_the_value_of_pyscfs_test_for_water(tmp_path, capsys):
    text = f'geometry = "{WATER}"\nbasis = "6-31g"\nxc = "pbe"\norbitals = "restricted"\ntask = "hubbard"\n'
    (path := tmp_path / "job.toml").write_text(text)
    assert main(["run", str(path)]) == 2
    assert "needs its sites" in capsys.readouterr().err
    path.write_text(text + 'shift = 0.05\nhubbard = [{ orbitals = "O 2p", U = 3.5 }]')
    assert main(["run", str(path), "--json"]) == 0
    outcome = json.loads(capsys.readouterr().out)
    assert outcome["hubbard"]["u"] == pytest.approx(5.8926, abs=0.005)
    assert "U = 5.89 eV" in outcome_text(outcome)


def test_a_radical_has_pyscfs_value_also_with_a_frozen_u():
    mf = mean_field(AMINO, dft.UKSpU, spin=1).set(U_idx=["N 2p"], U_val=[2.0], conv_tol=1e-11)
    state = CDFT(mf).run()
    expected = ukspu.linear_response_u(mf.run(state.make_rdm1()), [0.05])
    assert chem.hubbard_parameters(state).u == pytest.approx(expected, abs=0.005)

    dm = state.make_rdm1()
    frozen = mf.copy().set(U_val=[0.0])
    potential = np.asarray(mf.get_veff(mf.mol, dm) - frozen.get_veff(mf.mol, dm))

    class Frozen(type(mf)):
        def get_fock(self, core=None, *arguments, **options):
            return super().get_fock(self.get_hcore() + potential, *arguments, **options)

    expected = ukspu.linear_response_u(frozen.view(Frozen).set(conv_tol=1.0, conv_tol_grad=1e-8), [0.05])
    assert chem.hubbard_parameters(state, freeze_u=True).u == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_the_responses_of_the_moment_are_those_of_pyscf_in_a_field(sigma):
    """A restricted state gets two spins for them."""
    restricted, unrestricted = (mean_field(WATER, kind) for kind in (dft.RKS, dft.UKS))
    if sigma:
        restricted, unrestricted = (mf.smearing(sigma=sigma) for mf in (restricted, unrestricted))
    state = CDFT(restricted).run()
    found = chem.hubbard_parameters(state, "O 2p")

    overlap = unrestricted.get_ovlp()
    duals = overlap @ dft.rkspu._make_minao_lo(state.mol)[:, 2:5]
    moment = np.array([duals @ duals.T, -duals @ duals.T])
    start = np.array([state.make_rdm1() / 2] * 2)
    fock = unrestricted.get_fock(dm=start)
    field = 0.02 / nist.HARTREE2EV * moment
    levels, orbitals = unrestricted.eig(fock + field, overlap)
    bare = np.vdot(moment, unrestricted.make_rdm1(orbitals, unrestricted.get_occ(levels, orbitals))) / 0.02
    plain = unrestricted.get_fock
    unrestricted.get_fock = lambda core, *arguments, **options: plain(core + field, *arguments, **options)
    screened = np.vdot(moment, unrestricted.run(start, conv_tol=1.0, conv_tol_grad=1e-8).make_rdm1()) / 0.02
    assert (found.bare_joint_response[1, 1], found.joint_response[1, 1]) == pytest.approx((bare, screened), rel=1e-3)
    assert found.j == pytest.approx(1 / screened - 1 / bare, abs=0.01)
    assert found.j > 0.5


def test_equivalent_sites_are_perturbed_once_with_two_spins_or_spinors(monkeypatch):
    state = CDFT(mean_field(CHAIN), initial_moments=[1, -1, 1, -1], tol=1e-7).run()
    with pytest.warns(RuntimeWarning, match="hardly respond"):  # together, they hold both spins' electrons
        found = chem.hubbard_parameters(state, "H 1s", shift=0.05)
    assert found.perturbed == ["0 H 1s", "1 H 1s"]

    turn = np.kron(expm(0.4j * np.array([[0, -1j], [1j, 0]])), np.eye(state.mol.nao))
    turned = turn @ block_diag(*state.make_rdm1()) @ turn.conj().T
    spinors = CDFT(mean_field(CHAIN, dft.GKS).set(collinear="ncol"), tol=1e-7).run(turned)
    monkeypatch.setattr(response, "_equivalent", lambda *_: None)
    with pytest.warns(RuntimeWarning, match="hardly respond"):
        every = chem.hubbard_parameters(spinors, "H 1s", shift=0.05)
    assert len(every.perturbed) == 4
    assert every.joint_response == pytest.approx(found.joint_response, abs=2e-5)


def test_j_is_the_curvature_in_the_moment_at_a_fixed_charge():
    """A constraint on the shell's electrons gives it directly. In a minimal basis, Löwdin's orbitals are the site's."""
    mf = dft.UKS(gto.M(atom="O 0 0 0; H 0 0 1.4; H 0 1.4 0", basis="sto-3g", charge=1, spin=1, verbose=0))
    mf.grids.level = 0
    mf = chem.hubbard(mf, {"O 2p": 0.0}).set(minao_ref="sto-3g")
    free = CDFT(mf, chem.Electrons("O 2p", multiplier=0.0), "lowdin", tol=1e-7).run()
    found = chem.hubbard_parameters(free, shift=0.02)
    held = CDFT(mf, chem.Electrons("O 2p", free.populations[0]), "lowdin", tol=1e-7).run().solution
    moment = held.system.space.operator(
        response._weights(held.system, held.system.method.term(Hubbard))[0], (0, 0, 0, 1)
    )
    at_fixed_charge = Response(held, held.system)
    screened = at_fixed_charge.screened([moment], 0, 1e-3).slopes[0]
    assert found.j == pytest.approx(
        nist.HARTREE2EV * (1 / screened - 1 / at_fixed_charge.bare([moment])[0, 0]), abs=0.01
    )


def test_a_constraint_goes_on_holding():
    """With the charge of its atom held, a shell can trade electrons only with the atom's other orbitals."""
    mf = mean_field(WATER, dft.RKS)
    free = CDFT(mf, chem.Electrons([0], multiplier=0.0), "lowdin").run()
    held = CDFT(mf, chem.Electrons([0], free.populations[0]), "lowdin").run()
    loose, tight = (chem.hubbard_parameters(state, "O 2p") for state in (free, held))
    assert loose.response[0, 0] < 2 * tight.response[0, 0] < 0
    assert loose.bare_response[0, 0] < 2 * tight.bare_response[0, 0] < 2 * tight.response[0, 0]


def test_a_mesh_gives_the_sum_over_its_supercell_and_a_note():
    def found(cells, kpoints):
        atoms = [("H", (0, 0, 2.2 * k + z)) for k in range(cells) for z in (0, 0.8)]
        lattice = np.diag([2.5, 2.5, 2.2 * cells])
        options = {"basis": "gth-szv", "pseudo": "gth-pade", "mesh": [13, 13, 11 * cells], "verbose": 0}
        cell = periodic_gto.M(atom=atoms, a=lattice, **options)
        state = CDFT(periodic_dft.KRKS(cell, cell.make_kpts([1, 1, kpoints]))).run()
        with pytest.warns(RuntimeWarning, match=f"cell is too small.* {min(2.2 * cells, 2.5)} Å away"):
            return chem.hubbard_parameters(state, [f"{2 * k} H 1s" for k in range(cells)])

    mesh, supercell = found(1, 3), found(3, 1)
    assert supercell.perturbed == ["0 H 1s"]
    for name in ("response", "bare_response"):
        assert getattr(mesh, name)[0, 0] == pytest.approx(getattr(supercell, name)[0].sum(), rel=1e-3)


def test_a_response_that_is_not_linear_gets_a_note():
    state = CDFT(mean_field(WATER, dft.RKS)).run()
    with pytest.warns(RuntimeWarning, match="0 O 2p is not linear"):
        assert chem.hubbard_parameters(state, "O 2p", shift=5.0).notes


def test_what_has_no_response_is_refused():
    minimal = CDFT(dft.RKS(gto.M(atom="H 0 0 0; H 0 0 .74", verbose=0))).run()
    with pytest.raises(ValueError, match="do not respond independently"):
        chem.hubbard_parameters(minimal, "H 1s")
    with pytest.raises(ValueError, match="must be named"):
        chem.hubbard_parameters(minimal)
    with pytest.raises(ValueError, match="no orbital may be in two"):
        chem.hubbard_parameters(minimal, ["H 1s", "0 H 1s"])
    with pytest.raises(ValueError, match="UKS in place of ROKS"):
        chem.hubbard_parameters(CDFT(mean_field(AMINO, dft.ROKS, spin=1)).run(), "N 2p")
