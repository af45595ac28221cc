"""Keys, names and kinds of file as users of other codes write them."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import ase.io
import numpy as np
import pytest
from pyscf import dft, gto, qmmm

import chem
from chem.cli import main
from chem.cli.text import outcome_text
from chem.job import JobError, parse_job, read_job

WATER = np.array([[0, 0, 0], [0, -0.757, 0.587], [0, 0.757, 0.587]])
LINES = [f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in zip("OHH", WATER, strict=True)]
XYZ = "\n".join(LINES) + "\n"
METHOD = 'basis = "sto-3g"\nxc = "pbe"\n'
FILES = {  # each of the cation
    "a.pdb": "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1\n"
    + "".join(
        f"HETATM{k:5} {name} HOH A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00          {end}\n"
        for k, (name, end, (x, y, z)) in enumerate(zip((" OG ", "HE21", " HG "), (" O1+", "", ""), WATER, strict=True))
    )
    + "ENDMDL\nEND\n",
    "a.sdf": "water\n  program           3D\n\n  3  0  0  0  0  0  0  0  0  0999 V2000\n"
    + "".join(f"{x:10.4f}{y:10.4f}{z:10.4f} {s}   0  0\n" for s, (x, y, z) in zip("OHH", WATER, strict=True))
    + "M  CHG  1   1   1\nM  END\n$$$$\n",
    "coord": "$coord\n"
    + "".join(f"{x:.8f} {y:.8f} {z:.8f} {s}\n" for s, (x, y, z) in zip("ohh", WATER / 0.52917721, strict=True))
    + "$eht charge=1 unpaired=1\n$end\n",
    "a.gjf": f"%chk=a.chk\n#p b3lyp/gen opt\n\nwater ! a cation\n\n1 2\n{XYZ}\nO H 0\n6-31g\n****\n\n",
    "a.xyz": f'3\nProperties=species:S:1:pos:R:3 charge=1 spin=2 pbc="F F F"\n{XYZ}',
    "b.xyz": f"3\ncharge: +1, spin: 1\n{XYZ}",
    "b.gjf": f"#p hf/sto-3g\n\nwater\n\n1 2\n{XYZ.replace('O', 'O(Fragment=1)')}",
    "d.xyz": f"3\n+1 2 water\n{XYZ}",
    "e.xyz": f"3\ncharge=1+ cation\n{XYZ}",
    "c.xyz": f"3\n1 2\n{XYZ}",
}


def state_of(folder, text, name="a.xyz", geometry=XYZ):
    (folder / name).write_text(geometry, encoding="utf-8")
    return parse_job(f'geometry = "{name}"\n{text}', folder / "job.toml").unsolved()[0]


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_atoms_and_its_charge(name, end, tmp_path):
    mol = state_of(tmp_path, METHOD, name, FILES[name].replace("\n", end)).mol
    assert (mol.elements, mol.charge, mol.spin) == (["O", "H", "H"], 1, 1)
    assert mol.atom_coords("angstrom") == pytest.approx(WATER, abs=1e-6)
    with pytest.raises(JobError, match="the geometry file says 1"):
        state_of(tmp_path, f"{METHOD}charge = 0", name, FILES[name])


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("a.pdb", "1.000    1.000    1.000", "9.000    9.000    9.000", "periodic = true or false"),
        ("a.pdb", " HG  HOH", "CA   HOH", "columns 77 and 78"),
        ("a.pdb", " HG  HOH", " SOD SOD", "columns 77 and 78"),
        ("a.pdb", " HG  HOH", " HG BHOH", "alternative place"),
        ("a.pdb", "HETATM    1", " HETATM    1", "before the name"),
        ("a.sdf", "3D", "2D", "2D drawing"),
        ("a.sdf", "$$$$\n", "$$$$\nmore\n", "several molecules"),
        ("coord", "$coord", "$coord angs", "in bohr"),
        ("a.gjf", "opt", "units=(rad,au)", "other units"),
        ("a.xyz", "charge=1", "charge=0.5", "whole charge"),
    ],
)
def test_what_a_reader_would_pass_over_is_refused(name, old, new, words, tmp_path):
    with pytest.raises(JobError, match=words):
        state_of(tmp_path, METHOD, name, FILES[name].replace(old, new))


@pytest.mark.parametrize("values", ["\nR 0.96\n\nA 52.0\n", "Variables:\nR=0.96\nConstants:\nA=52.0\n"])
def test_a_z_matrix(values, tmp_path):
    text = f"%chk=a\n# hf\n\nwater\n\n0 1\nO\nX 1 1.0\nH 1 R 2 A\nH 1 R 2 A 3 180.0\n{values}\n"
    oxygen, first, second = state_of(tmp_path, METHOD, "a.com", text).mol.atom_coords("angstrom")
    assert np.linalg.norm([first - oxygen, first - second], axis=1) == pytest.approx(
        [0.96, 1.92 * np.sin(np.radians(52))]
    )


def test_an_export_has_ghosts_and_what_the_forces_follow(tmp_path):
    keys = 'ghosts = 2\ntask = "gradient"\nconstraint = [{ atoms = 0, charge = { multiplier = 0.1 } }]\ncharge = -1'
    (tmp_path / "a.toml").write_text(f'geometry = "{"; ".join(LINES)}"\n{METHOD}{keys}')
    with ThreadPoolExecutor(1) as pool:
        chem.run_batch([tmp_path], tmp_path / "a.db", executor=pool)
    chem.Store(tmp_path / "a.db").to_extxyz(tmp_path / "a.xyz")
    atoms = ase.io.read(tmp_path / "a.xyz")
    assert str(atoms.symbols) == "OHX"
    assert atoms.get_potential_energy(force_consistent=True) > atoms.get_potential_energy() + 10


def test_without_the_extra_only_what_needs_it_is_refused(tmp_path, monkeypatch):
    for module in ("ase", "ase.io", "gemmi"):
        monkeypatch.setitem(sys.modules, module, None)
    for name, text in FILES.items():
        assert state_of(tmp_path, METHOD, name, text).mol.natm == 3
    with pytest.raises(JobError, match=r"CIF file needs gemmi.*'ase' extra"):
        state_of(tmp_path, METHOD, "a.cif", "data_a")


def test_atom_names_of_proteins_are_not_taken_for_metals(tmp_path):
    methane = "CA 0 0 0\nHE1 .63 .63 .63\nHE2 -.63 -.63 .63\nHG1 -.63 .63 -.63\nHG2 .63 -.63 -.63\n"
    with pytest.raises(JobError, match="'CA' reads as Ca"):
        state_of(tmp_path, METHOD, geometry=methane)
    assert state_of(tmp_path, METHOD, geometry="CA 0 0 0\nH 0 0 2\nH 0 0 -2\nHE 3 0 0").mol.elements[::3] == [
        "Ca",
        "He",
    ]


def test_qm9s_layout(tmp_path):
    text = f"3\ngdb 3\t799.58\t437.90\n{XYZ.replace('O 0.0', 'O 2.1*^-6')}1671.42\t3803.63\t3907.69\nO\tO\n"
    assert state_of(tmp_path, METHOD, geometry=text).mol.atom_coords("angstrom")[0, 0] == pytest.approx(2.1e-6)


@pytest.mark.parametrize("name", ["水.xyz", "表.xyz"])
def test_a_job_in_shift_jis_is_named(name, tmp_path):
    (tmp_path / name).write_text(XYZ)
    (tmp_path / "job.toml").write_text(f'geometry = "{name}"\n{METHOD}', encoding="shift_jis")
    with pytest.raises(JobError, match="Shift-JIS"):
        read_job(tmp_path / "job.toml")


def test_a_name_in_a_guessed_code_page_has_a_note(tmp_path):
    (tmp_path / "job.toml").write_text(f'name = "вода"\ngeometry = "He 0 0 0"\n{METHOD}', encoding="cp1251")
    assert "read as Windows-1252, with the name 'âîäà'" in read_job(tmp_path / "job.toml").notes[0]


@pytest.mark.parametrize(
    ("given", "meant"),
    [("LC-ωPBE", "lc_wpbe"), ("M11", "hyb_mgga_x_m11,mgga_c_m11"), ("LC-BLYP", "lc_blyp"), ("PBEPBE", "pbe")],
)
def test_usual_spellings(given, meant, tmp_path):
    mf = state_of(tmp_path, METHOD.replace("pbe", given)).mf
    assert dft.libxc.parse_xc(mf.xc) == dft.libxc.parse_xc(meant)


@pytest.mark.parametrize("name", ["wB97X-D", "hyb_gga_xc_wb97xd", "b97-d", "wb97x-d3"])
def test_a_promised_dispersion_term_is_not_dropped(name, tmp_path):
    with pytest.raises(JobError, match="dispersion"):
        state_of(tmp_path, METHOD.replace("pbe", name))


def test_no_other_method_is_suggested(tmp_path):
    with pytest.raises(JobError, match=r"unknown functional 'b2plyp'\. Any"):
        state_of(tmp_path, METHOD.replace("pbe", "b2plyp"))


def water(kind=dft.UKS, xc="pbe", symbols="OHH", **options):
    return kind(gto.M(atom=list(zip(symbols, WATER, strict=True)), verbose=0, **{"basis": "sto-3g"} | options), xc=xc)


def solvated(mf, **settings):
    mf.with_solvent.set(**settings)
    return mf


KEYS = {
    'basis = { O = "6-31g*", default = "sto-3g" }\ncartesian = true': lambda: water(
        basis={"O": "6-31g*", "H": "sto-3g"}, cart=True
    ),
    'basis = { O = "6-31g", H = "sto-3g" }\nghosts = 2\ncharge = -1': lambda: water(
        symbols=["O", "H", "ghost-H"], basis={"O": "6-31g", "H": "sto-3g"}, charge=-1
    ),
    'basis = "gth-szv"\npseudo = "gth-blyp"': lambda: water(basis="gth-szv", pseudo="gth-blyp"),
    'xc = "lrc-wpbeh"\nomega = 0.4': lambda: water(xc="lrc-wpbeh").set(omega=0.4),
    "x2c = true\npoint_charges = [[0, 0, 3, -0.5]]": lambda: qmmm.mm_charge(water().x2c(), [[0, 0, 3]], [-0.5]),
    'point_charges = "q.txt"': lambda: qmmm.mm_charge(water(), [[0, 0, 3], [3, 0, 0]], [-0.5, 0.2]),
    'hubbard = [{ orbitals = "O 2p", U = 4 }]': lambda: water(dft.UKSpU).set(U_idx=["O 2p"], U_val=[4]),
    'solvent = "THF"\nsolvent_model = "ief-pcm"': lambda: solvated(water().PCM(), eps=7.4257, method="IEF-PCM"),
    'solvent = "water"\nsolvent_model = "smd"': lambda: solvated(water().SMD(), solvent="water"),
    'orbitals = "roks"\ncharge = 1': lambda: water(dft.ROKS, charge=1, spin=1),
}


@pytest.mark.parametrize("keys", KEYS)
def test_a_key_gives_pyscfs_object(keys, tmp_path):
    (tmp_path / "q.txt").write_text("# x y z q\n0 0 3 -0.5\n3, 0, 0, 0.2\n")
    defaults = [line for line in METHOD.splitlines() if not keys.startswith(line.split()[0] + " ")]
    ours, theirs = state_of(tmp_path, "\n".join([*defaults, keys])).mf, KEYS[keys]()
    dm = theirs.get_init_guess(key="1e")
    assert ours.energy_tot(dm) == pytest.approx(theirs.energy_tot(dm), abs=1e-9)


def test_weights_and_constraints_have_their_keys(tmp_path):
    weights = '{ scheme = "becke", adjust = "Treutler", radii = { H = 0.3 } }'
    rows = "{ atoms = 0, alpha = 4.1 }, { atoms = 1, charge = { multiplier = 0.1 } }"
    state = state_of(
        tmp_path,
        f"{METHOD}constraint = [{rows}]\nweights = {weights}",
    )
    assert state.weights == chem.Becke({"H": 0.3}, adjust="treutler")
    assert state.constraints == [chem.Electrons([0], 4.1, spin="alpha"), chem.Charge([1], multiplier=0.1)]
    with pytest.raises(JobError, match="no setting of lowdin"):
        state_of(tmp_path, f'{METHOD}weights = {{ scheme = "lowdin", adjust = "none" }}')


def outcome_of(text, tmp_path, capsys):
    (path := tmp_path / "job.toml").write_text(f'basis = "sto-3g"\nxc = "hf"\nweights = "lowdin"\n{text}')
    assert main(["run", str(path), "--json"]) == 0
    outcome = json.loads(capsys.readouterr().out)
    return outcome, outcome_text(outcome)


def test_the_task_of_frequencies(tmp_path, capsys):
    outcome, report = outcome_of('geometry = "H 0 0 0; H 0 0 0.7122"\ntask = "frequencies"', tmp_path, capsys)
    assert outcome["frequencies"] == pytest.approx([5482], abs=3)  # NIST's CCCBDB
    assert "Gibbs" in report


def test_the_task_of_a_crossing(tmp_path, capsys):
    states = ", ".join(f"{{ constraint = {{ atoms = {k}, charge = 0.35 }} }}" for k in (1, 2))
    task = 'task = "crossing"\ncoupling_method = "transition-density"'
    text = f'geometry = "{"; ".join(LINES)}"\n{task}\nstate = [{states}]'
    outcome, report = outcome_of(text, tmp_path, capsys)
    assert [state["energy"] for state in outcome["states"]] == pytest.approx(
        [outcome["crossing"]["energy"]] * 2, abs=1e-6
    )
    assert "transition-density" in report


def test_a_named_solvent_has_its_share_of_a_rate(tmp_path, capsys):
    states = ", ".join(f"{{ constraint = {{ atoms = {k}, charge = 0.99 }} }}" for k in (0, 1))
    text = f'geometry = "H 0 0 0; H 0 0 4"\ncharge = 1\nsolvent = "water"\ntask = "marcus"\nstate = [{states}]'
    outcome, report = outcome_of(text, tmp_path, capsys)
    expected = 0.98**2 * (1 / 1.3328**2 - 1 / 78.36) * 0.52918 * (1 / 1.32 - 1 / 4)
    assert outcome["marcus"]["outer_reorganisation_energy"] == pytest.approx(expected, rel=0.05)
    assert "the solvent's" in report
