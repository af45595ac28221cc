"""Saving a run, and going on from it."""

import errno
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from pyscf import dft
from pyscf.scf import chkfile

import chem
from chem import CDFT, Charge

from systems import WATER, mean_field, pair

DATA = Path(__file__).parents[1] / "data"


def water(path=None, atoms=WATER, **options):
    return CDFT(
        mean_field(atoms, **{"basis": "sto-3g", "level": 1, **options}), Charge([0], -0.4), "lowdin", chkfile=path
    )


def test_pyscf_reads_a_checkpoint_and_ours_runs_no_code(tmp_path):
    state = water(path := tmp_path / "a.chk").run()
    mol, saved = chkfile.load_scf(str(path))
    assert (mol.nao, saved["e_tot"]) == (7, state.e_tot)
    np.testing.assert_allclose(saved["mo_coeff"], state.mo_coeff)
    with h5py.File(path, "r+") as file:
        del file["mol"]
        file["mol"] = f"open({str(tmp_path / 'ran')!r}, 'w')"
    assert water().restart(path).result.iterations == 0
    assert not (tmp_path / "ran").exists()


def test_a_checkpoint_of_format_1():
    assert chem.load_checkpoint(DATA / "water_format_1.chk").converged
    assert water().restart(DATA / "water_format_1.chk").result.iterations == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atoms": pair("N", 1.1)}, "another molecule"),
        ({"atoms": [*WATER[:2], ("H", (0, 0, 1))]}, "another geometry"),
        ({"basis": "6-31g"}, "another basis"),
        ({"spin": 2}, "another charge or spin"),
    ],
)
def test_a_checkpoint_for_something_else_is_refused_and_kept(tmp_path, options, message):
    (path := tmp_path / "a.chk").write_bytes(before := (DATA / "water_format_1.chk").read_bytes())
    with pytest.raises(chem.CheckpointError, match=message):
        water(path, **options).restart()
    assert path.read_bytes() == before


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path):
    whole, path = (DATA / "water_format_1.chk").read_bytes(), tmp_path / "a.chk"
    for length in range(0, len(whole), 1500):
        path.write_bytes(whole[:length])
        with pytest.raises(chem.CheckpointError, match="truncated or damaged"):
            chem.load_checkpoint(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["cdft"].attrs["version"] = 3
    with pytest.raises(chem.CheckpointError, match="has format 3"):
        chem.load_checkpoint(path)


def test_a_full_disk_keeps_the_earlier_file_and_the_result(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    state = water(path := tmp_path / "a.chk").set(callback=lambda _: monkeypatch.setattr(os, "fsync", full))
    with pytest.raises(OSError, match=r"cannot write .*a\.chk: No space left"):
        state.run()
    assert state.converged
    assert (os.listdir(tmp_path), chem.load_checkpoint(path).converged) == (["a.chk"], False)


@pytest.mark.parametrize("kind", [dft.UKS, dft.GKS])
@pytest.mark.parametrize("cycle", range(4))
def test_a_restart_from_any_cycle_keeps_the_sign_of_a_shared_hole(tmp_path, kind, cycle):
    def interrupt(point):
        if point.iteration == cycle:
            raise KeyboardInterrupt

    mf = mean_field(pair("He", 3.0), charge=1, spin=1, kind=kind, xc="lda,vwn", level=1)
    state = CDFT(mf, Charge([1], 0.8), "lowdin", chkfile=tmp_path / "he2.chk", callback=interrupt)
    with pytest.raises(KeyboardInterrupt):
        state.run()
    assert (chem.load_checkpoint(state.chkfile).guess is None) == (cycle > 0)
    whole = CDFT(mf, state.constraints, "lowdin").kernel()
    assert state.set(callback=None).restart().e_tot == pytest.approx(whole, abs=1e-9)
