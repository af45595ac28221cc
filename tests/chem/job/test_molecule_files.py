"""Gaussian inputs, molfiles and extended XYZ files, and the names of basis sets."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import gto
from pyscf.pbc.gto import basis as periodic_basis

from chem.cli.text import check_text
from chem.job import JobError, parse_job

from geometry_files import read

GAUSSIAN = "%chk=a\n# hf/sto-3g opt\n\nwater\n\n0 1\nO 0 0 0\nH 0 0.76 0.59\nH 0 -0.76 0.59\n\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("water\n\n", ""),
        ("water", "0 1"),
        ("%chk=a\n", "%chk=a\n\n! a comment\n"),
        ("O 0 0 0", "8,0,0.,0.,0.D0"),
        ("O 0 0 0", "O1-OW--0.8(PDBName=O)\t0 0 0\nBq 0 0 2\nX 0 0 3"),
        ("-0.76 0.59\n", "-0.76 0.59\n\n 1 2 1.0 3 1.0\n 2\n 3\n"),
        ("-0.76 0.59\n", "-0.76 0.59\n\n--Link1--\n# freq geom=check\n\nagain\n\n0 1\n"),
        ("H 0 -0.76 0.59\n", "H 0 0 -y 0.59\n\ny = 0.76 S 3 0.1\n"),
    ],
)
def test_other_forms_of_a_gaussian_input(old, new):
    assert read("a.gjf", GAUSSIAN.replace(old, new)).atoms == (
        ("O", (0, 0, 0)),
        ("H", (0, 0.76, 0.59)),
        ("H", (0, -0.76, 0.59)),
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\nH 0 0.76", "\n\nH 0 0.76", "line 9: a blank line ends the molecule"),
        ("O 0 0 0", "O 0 0. 0. 0. H", "ONIOM"),
        ("O 0 0 0", "Q 0 0 0", "'Q' is not an element"),
        ("O 0 0 0", "O(Znuc=7.5) 0 0 0", "Znuc"),
        ("O 0 0 0", "O 0 0 0\nTv 5 0 0", "three vectors"),
        ("0 0.76 0.59", "0 0,76 0,59", "decimal commas"),
        ("0 0.76 0.59", "1 R", "'R' is neither a number"),
        ("0 1\n", "", "charge and the multiplicity"),
    ],
)
def test_a_faulty_gaussian_input_is_refused_by_name(old, new, words):
    with pytest.raises(JobError, match=words):
        read("a.gjf", GAUSSIAN.replace(old, new))


def test_what_else_a_gaussian_input_says_is_used():
    text = GAUSSIAN.replace("opt", "opt=modredundant units=au").replace("H 0 0.76", "H-Bq 0 0.76") + "X 3 F\n"
    found = read("a.gjf", text, units="bohr")
    assert (list(found.fixed), found.ghosts) == ([2], (1,))
    assert found.positions[1, 1] == pytest.approx(0.76 * 0.529177)


def molfile(symbols, positions, bonds, more=""):
    rows = [f"{x:10.4f}{y:10.4f}{z:10.4f} {s:3} 0  0" for s, (x, y, z) in zip(symbols, positions, strict=True)]
    rows += ["{:3}{:3}{:3}  0".format(*bond) for bond in bonds]
    return "\n".join(
        ["", "", "", f"{len(symbols):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000", *rows, more, "M  END"]
    )


def test_a_molfile_that_leaves_its_hydrogens_implicit_is_refused():
    with pytest.raises(JobError, match="imply 4 hydrogens"):
        read("a.mol", molfile("CO", [(0, 0, 0), (0, 0, 1.43)], [(1, 2, 1)]))
    hydroxyl = "OH", [(-1000, -1000, 0), (-1000, -1000, 0.97)], [(1, 2, 1)]
    assert "imply 1 hydrogens" in read("a.mol", molfile(*hydroxyl)).notes[0]
    assert read("a.mol", molfile(*hydroxyl, "M  RAD  1   1   2")).notes == ()
    assert read("a.mol", molfile("OCO", [(0, 0, z) for z in (-1.16, 0, 1.16)], [(1, 2, 1), (2, 3, 1)])).notes == ()


def test_a_molfile_is_checked_against_its_count_and_its_shape():
    methane = molfile(
        "CHHHH", [(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)], [(1, k, 1) for k in range(2, 6)]
    )
    with pytest.raises(JobError, match="2D drawing"):
        read("a.sdf", methane)
    with pytest.raises(JobError, match="the atom count is 4, but 5 atoms follow"):
        read("a.sdf", methane.replace("  5  4", "  4  4"))


def extended(columns, *rows, title=""):
    return "\n".join([str(len(rows)), f"Properties={columns} {title}", *rows, ""])


def test_the_columns_of_an_extended_xyz_file():
    columns = "id:I:1:pos:R:3:species:S:1:move_mask:L:3:initial_charges:R:1:initial_magmoms:R:1:masses:R:1"
    found = read("a.xyz", extended(columns, "1 0 0 0 O F F F -1.5 0 16", "2 0 0 1 H T T F 0.5 1 2.014"))
    assert (found.symbols, found.charge, found.isotopes) == (["O", "H"], -1, True)
    assert (len(found.fixed[0]), found.fixed[1], found.moments[1]) == (3, ((0, 0, 1),), (0, 0, 1))
    with pytest.raises(JobError, match="partial occupancy"):
        read("a.xyz", extended("species:S:1:pos:R:3:occupancy:R:1", "O 0 0 0 0.5"))


def test_a_slab_is_periodic_if_the_job_says_so():
    text = extended("species:S:1:pos:R:3", "He 0 0 0", title='Lattice="3 0 0 0 3 0 0 0 9" pbc="T T F"')
    assert read("a.xyz", text, periodic=True).lattice[2] == (0, 0, 9)


def test_doubts_about_an_xyz_file():
    with pytest.raises(JobError, match="'os' reads as Os"):
        read("a.xyz", "c 0 0 0\nos 0 0 1.4\nc 0 1.4 1.8")
    with pytest.raises(JobError, match="the unit nm"):
        read("a.xyz", "1\npositions in nm\nC 0 0 0")
    assert "only 0.43 Å apart" in read("a.xyz", "Si 0 0 0\nSi .25 .25 .25").notes[0]
    assert "seems to give a cell" in read("a.xyz", "1\ncell: 5.0 5.0 5.0\nC 0 0 0").notes[0]


def test_frames_of_a_trajectory():
    text = "".join(f"1\n{k}\nH 0 0 {k}\n" for k in range(3))
    assert [read("a.xyz", text, frame).positions[0, 2] for frame in (0, 1, -1)] == [0, 1, 2]
    with pytest.raises(JobError, match="no frame 3: its frames are numbered 0 to 2"):
        read("a.xyz", text, 3)


def job_of(symbol, basis, more=""):
    return parse_job(f'geometry = "{symbol} 0 0 0"\nbasis = "{basis}"\nxc = "pbe"\n{more}', Path("job.toml"))


@pytest.mark.parametrize(
    ("symbol", "basis", "more", "exact"),
    [
        ("Na", "TZVP-MOLOPT-PBE-GTH", "", "TZVP-MOLOPT-PBE-GTH-q9"),
        ("Na", "TZVP-MOLOPT-PBE-GTH", 'pseudo = "gth-pade-q1"', "TZVP-MOLOPT-PBE-GTH-q1"),
        ("Na", "dzvpd-molopt-sr-gth", "", "DZVPd-MOLOPT-SR-GTH-q9"),
        ("O", "aug-DZVP-GTH", "", "aug-DZVP-GTH-q6"),
        ("Cu", "gth-szv-molopt-sr", 'pseudo = "gth-hf-rev"', "SZV-MOLOPT-SR-GTH-q11"),
        ("Mg", "SZV-MOLOPT-SR-GTH", 'pseudo = "gth-pbe-q2"', "SZV-MOLOPT-SR-GTH-q2"),
    ],
)
def test_a_basis_and_its_pseudopotential_have_one_valence(symbol, basis, more, exact):
    job = job_of(symbol, basis, more)
    mol = job.method.molecule(job.atoms)
    valence = int(exact.rpartition("q")[2])
    lines = [line for path in Path(periodic_basis.__file__).parent.glob("*BASIS*") for line in path.open()]
    start = next(k for k, line in enumerate(lines) if line.split()[:1] == [symbol] and exact in line.split())
    assert mol.atom_charge(0) == valence
    assert max(map(np.max, mol.bas_exps())) == float(lines[start + 3].split()[0])
    assert f"{exact} with GTH-" in (text := "\n".join(check_text(job)))
    assert f"-q{valence}, valence {valence}" in text


@pytest.mark.parametrize(
    ("symbol", "basis", "more", "words"),
    [
        ("Cu", "DZVP-MOLOPT-SR-GTH-q1", "", "its valence there can be -q11"),
        ("O", "ZVP-MOLOPT-GTH", "", "unknown basis"),
        ("Na", "gth-dzvp", 'pseudo = "gth-pade-q1"', "is for 9 valence electrons"),
    ],
)
def test_no_name_is_matched_by_a_part_of_it(symbol, basis, more, words):
    with pytest.raises(JobError, match=words):
        job_of(symbol, basis, more)


def test_check_names_each_elements_core():
    text = "\n".join(check_text(job_of("H 0 0 1.6; I", "def2-svp")))
    assert "def2-svp, all electrons" in text
    assert f"with the ECP def2-svp, valence {53 - gto.basis.load_ecp('def2-svp', 'I')[0]}" in text
