"""CIF, PDB and POSCAR files: what they say is used, checked against the rest, or refused by name."""

import io
import re
from collections import Counter

import ase.io
import numpy as np
import pytest

from chem.job import JobError
from chem.job.formats import sites

from geometry_files import assert_same_sites, fractions, read

CUBIC = "5.64 5.64 5.64 90 90 90"
HEXAGONAL = "3.25 3.25 5.207 90 90 120"
ANATASE = "3.785 3.785 9.514 90 90 90"
SALT = ["Na1 0 0 0", "Cl1 .5 .5 .5"]


def cif(cell, group, rows, more="", columns="label fract_x fract_y fract_z"):
    tags = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["data_a", *(f"_cell_{tag} {value}" for tag, value in zip(tags, cell.split(), strict=True))]
    lines += [f"_symmetry_space_group_name_H-M '{group}'"] * bool(group)
    return "\n".join([*lines, more, "loop_", *(f"_atom_site_{column}" for column in columns.split()), *rows, ""])


def formula(text, units=None):
    return f"_chemical_formula_sum '{text}'\n" + f"_cell_formula_units_Z {units}\n" * bool(units)


def operations(*triplets):
    return "\n".join(["loop_", "_symmetry_equiv_pos_as_xyz", *triplets, ""])


def composition(geometry):
    return " ".join(f"{symbol}{count}" for symbol, count in Counter(geometry.symbols).items())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (cif(CUBIC, "F m -3 m", ["NA1 0 0 0", "CL1 .5 .5 .5"]), "Na4 Cl4"),
        (
            cif(CUBIC, "Fm3m", ["A NA1+ 0 0 0", "B cl .5 .5 .5"], "", "label type_symbol fract_x fract_y fract_z"),
            "Na4 Cl4",
        ),
        (cif(CUBIC, "F 4/m -3 2/m", SALT), "Na4 Cl4"),
        (cif(CUBIC, "", SALT, "_space_group_IT_number 225"), "Na4 Cl4"),
        (cif(CUBIC, "F m -3 m", [*SALT, "Na2 .5 .5 0", "Na3 1 1 1"]), "Na4 Cl4"),
        (cif(CUBIC, "F m -3 m", SALT, formula("Cl Na", 4) + operations("x,y,z")), "Na4 Cl4"),
        (cif(CUBIC, "P 1", ["CA 0 0 0", "OW .25 0 0", "HE1 .4 .1 0"]), "C1 O1 H1"),
        (cif(CUBIC, "F m -3 m", SALT, formula("Na4 Cl4", 4) + "_symmetry_cell_setting\n"), "Na4 Cl4"),
        (cif(CUBIC, "P 1", ["SB 0 0 0"], formula("S")), "S1"),
        (cif(CUBIC, "F d -3 m :2", ["Si .125 .125 .125"]), "Si8"),
        (cif(CUBIC, "F d -3 m Z", ["Si 1/8 1/8 1/8"]), "Si8"),
        (cif(CUBIC, "Fd-3m", ["Si .125 .125 .125"], formula("Si", 8)), "Si8"),
        (cif(CUBIC, "Fd-3m", ["Si .125 .125 .125"], "_space_group_IT_coordinate_system_code 2"), "Si8"),
        (
            cif(CUBIC, "Fd-3m", ["Si 8 .125 .125 .125"], "", "label symmetry_multiplicity fract_x fract_y fract_z"),
            "Si8",
        ),
        (cif(ANATASE, "I 41/a m d", ["Ti 0 .75 .125", "O 0 .75 .333"], formula("O2 Ti", 4)), "Ti4 O8"),
        (cif(ANATASE, "I4_1/amd", ["Ti 0 0 0", "O 0 0 .208(1)"], formula("Ti O2", 4)), "Ti4 O8"),
        (cif("4.75 4.75 4.75 57.2 57.2 57.2", "R -3 m", ["Bi .234 .234 .234"]), "Bi2"),
        (cif("4.55 4.55 11.86 90 90 120", "R -3 m H", ["Bi 0 0 .234"]), "Bi6"),
        (cif(HEXAGONAL, "P6(3)mc", ["Zn .33 .67 0", "O .333 .667 .382"], formula("(Zn O)2")), "Zn2 O2"),
        (cif("5 6 7 90 90 100", "P 21/b", ["C .1 .2 .3"]), "C4"),
        (cif(CUBIC, "", ["C .1 .2 .3"], operations("X, Y, Z", "0.5 - x, y + 1/2, -z")), "C2"),
        (cif(CUBIC, "", ["C 0 0 0 d", "X .1 .1 .1 dum"], "", "label fract_x fract_y fract_z calc_flag"), "C1"),
        (re.sub("_cell.*", "", cif(CUBIC, "", ["O 0 0 0", "H 0 0 0.97"])), "O1 H1"),
        ("data_global\n_journal_name J. Appl\n_text\n;\n_cell_length_a 1\n;\n" + cif(CUBIC, "P1", SALT), "Na1 Cl1"),
    ],
    ids=lambda value: value[-12:].strip(),
)
def test_a_cif_gives_its_cell(text, expected):
    found = read("a.cif", text)
    assert (composition(found), found.notes) == (expected, ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (cif(CUBIC, "F d -3 m", ["Si .125 .125 .125"]), "two origins"),
        (cif(CUBIC, "F m -3 m", SALT, operations("x,y,z")), "lists 1 symmetry operations, but .* has 192"),
        (cif(CUBIC, "F m -3 m", SALT, formula("Cl2 Na")), "give Cl4 Na4, but its formula is 'Cl2 Na'"),
        (cif(CUBIC, "", SALT, formula("Cl Na", 4)), "with Z = 4"),
        (cif(CUBIC, "F m -3 m", ["Na 0 0 0", "O .5 .5 .5"], formula("H Na O")), "hydrogens are not listed"),
        (cif(HEXAGONAL, "P -3 m 1", ["H .357 .643 .42"]), "split site"),
        (cif(CUBIC, "P 1", ["Na 0 0 0", "K 0 0 0"]), "sites Na and K overlap"),
        (cif(CUBIC, "P 1", ["Na 0 0 0 0.5"], "", "label fract_x fract_y fract_z occupancy"), "occupancy of 0.5"),
        (cif(CUBIC, "P 1", ["Wat1 0 0 0"]), "Wat1 has no element"),
        (cif(CUBIC, "P 1", ["T1 0 0 0"]), "T1 has no element"),
        (cif(CUBIC, "P 1", ["CL1 0 0 0", "O1 .255 0 0"]), "may be the element C or Cl"),
        (cif(CUBIC, "P 63/m m c", SALT), "do not have the symmetry of P 63/m m c"),
        (cif(CUBIC, "Q 7", SALT), "space group 'Q 7' is not known"),
        (cif(CUBIC, "F m -3 m", SALT, "_symmetry_Int_Tables_number 221"), "has the number 225"),
        (cif(CUBIC, "", SALT, operations("x,y,z", "-y,x,z")), "do not form a group"),
        (cif(CUBIC, "", SALT, operations("x,y,z", "x,x,z")), "not a symmetry operation"),
        (cif(CUBIC, "", SALT, "_space_group_symop_ssg_operation_algebraic x1,x2,x3,x4"), "modulated"),
        (cif(CUBIC, "", SALT, "_space_group_magn.number_BNS 62.448"), "list its operations"),
        (cif(CUBIC, "P 1", ["Na 0 0 0", "Cl .5 .5"]), "does not have a value for each"),
        (cif(CUBIC, "P 1", ["Na 0 0 ?"]), "_atom_site_fract_z must be a number"),
        (cif("5,64 5 5 90 90 90", "P 1", SALT), "decimal point"),
        (cif("5 5 5 60 60 130", "P 1", SALT), "no cell has"),
        (re.sub("_cell.*", "", cif(CUBIC, "", SALT)), "no _cell_length_a"),
        (2 * cif(CUBIC, "P 1", SALT), "several structures, 2 in all"),
    ],
    ids=lambda value: value[-12:].strip(),
)
def test_a_cif_in_doubt_is_refused_by_name(text, words):
    with pytest.raises(JobError, match=f"a.cif.*{words}"):
        read("a.cif", text)


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        (cif(CUBIC, "F d -3 m", ["Si 0 0 0"]), "Si8", "two origins"),
        (cif("5 6 7 90 100 90", "P 21/c", ["C .1 .2 .3"], operations("x,y,z", "-x,y+1/2,1/2-z")), "C4", "has 4"),
        (cif(CUBIC, "P 1", SALT, formula("Cl Na", 4) + operations("x,y,z")), "Na1 Cl1", "Z = 4"),
        (cif(CUBIC, "P 1", ["Fe1 Co 0 0 0"], "", "label type_symbol fract_x fract_y fract_z"), "Co1", "the type Co"),
        (cif(CUBIC, "P 1", [*SALT, "0000", "Cl1 0.01 0.01 0.01 0 0 0"]), "Na1 Cl1", "from line 17"),
        (cif(CUBIC, "P -1", ["C .02 0 0"], operations("x,y,z")), "C1", "with its own operations"),
    ],
)
def test_what_is_likely_but_not_certain_has_a_note(text, expected, words):
    found = read("a.cif", text)
    assert composition(found) == expected
    assert words in found.notes[0]


def test_a_job_may_overrule_the_formula_and_the_occupancies():
    text = cif(CUBIC, "P 1", ["O 0 0 0 0.9"], formula("H2 O"), "label fract_x fract_y fract_z occupancy")
    assert read("a.cif", text, ignore=["formula", "Occupancy"]).symbols == ["O"]


def test_a_rounded_site_moves_on_to_its_special_position():
    found = read("a.cif", cif(HEXAGONAL, "P 63 m c", ["Zn 0.333 0.667 0"]))
    assert_same_sites(found, ["Zn", "Zn"], [(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 1 / 2)], 1e-12)


@pytest.mark.parametrize(
    ("cell", "group"),
    [("19 19 19 90 90 90", "F -4 3 m"), ("9 9 7 90 90 120", "P 63 m c"), ("15 26 17 90 90 90", "P n m a")],
)
def test_atoms_are_numbered_as_ase_numbers_them(cell, group):
    text = cif(cell, group, ["H .08 .27 .39", "O 0 0 0"])
    np.testing.assert_allclose(read("a.cif", text).positions, ase.io.read(io.StringIO(text), format="cif").positions)


def test_a_list_of_the_whole_cell_keeps_its_order():
    rows = ["C1 .1 .2 .3", "O1 .3 .1 .1", "C2 .9 .8 .7", "O2 .7 .9 .9"]
    assert read("a.cif", cif(CUBIC, "P -1", rows, operations("x,y,z"))).symbols == ["C", "O", "C", "O"]


def test_a_magnetic_cif_turns_its_moments_as_axial_vectors():
    """A mirror keeps the component across it, and time reversal changes every sign."""
    loops = "loop_\n_parent_propagation_vector.id\n_parent_propagation_vector.kxkykz\nk1 [0 0 1/2]\n"
    loops += (
        "loop_\n_space_group_symop_magn_operation.id\n_space_group_symop_magn_operation.xyz\n1 x,y,z,+1\n2 x,-y,z,+1\n"
    )
    loops += "loop_\n_space_group_symop_magn_centering.xyz\nx,y,z,+1\nx,y,z+1/2,-1\n"
    loops += "loop_\n_atom_site_moment.label\n" + "".join(f"_atom_site_moment.crystalaxis_{x}\n" for x in "xyz")
    found = read("a.mcif", cif("5 6 7 90 120 90", "", ["Fe1 0 .2 0", "O1 .5 0 0"], loops + "Fe1 0 1 2.0(1)"))
    np.testing.assert_allclose(
        fractions(found)[:4], [[0, 0.2, 0], [0, 0.8, 0], [0, 0.2, 0.5], [0, 0.8, 0.5]], atol=1e-9
    )
    first, mirrored = np.array([[-1, 1, 3**0.5], [1, 1, -(3**0.5)]])
    np.testing.assert_allclose(found.moments, [first, mirrored, -first, -mirrored, [0] * 3, [0] * 3], atol=1e-9)
    assert not found.notes


def test_a_cif_of_2000_atoms_is_read_and_a_larger_one_refused_at_once(monkeypatch):
    grid = np.array(list(np.ndindex(20, 10, 10))) / [20, 10, 10]
    rows = [f"C{k} {x} {y} {z}" for k, (x, y, z) in enumerate(grid)]
    assert len(read("a.cif", cif("40 20 20 90 90 90", "P 1", rows)).atoms) == 2000
    expanded = []
    monkeypatch.setattr(sites, "_on_special_position", lambda point, *_: expanded.append(point) or point)
    rows = [f"C{k} {x} {y} {z}" for k, (x, y, z) in enumerate(np.random.default_rng(0).random((2000, 3)))]
    with pytest.raises(JobError, match="limit of 2,000 atoms"):
        read("a.cif", cif("90 90 90 90 90 90", "F m -3 m", rows))
    assert len(expanded) < 20


def pdb(*atoms, head=""):
    """Each atom is its name with its residue, as in columns 13 to 20, its position, and any occupancy."""
    rows = [
        f"HETATM{k:5} {name:8} A   1    {x:8.3f}{y:8.3f}{z:8.3f}{(*share, 1.0)[0]:6.2f}  0.00\n"
        for k, (name, (x, y, z), *share) in enumerate(atoms, 1)
    ]
    return head + "".join(rows) + "END\n"


@pytest.mark.parametrize(
    ("names", "distance", "expected"),
    [
        ((" C1  MOL", " Cl1 MOL"), 1.78, "C1 Cl1"),
        ((" C1  MOL", " CL1 MOL"), 1.78, "C1 Cl1"),
        ((" C1  MOL", " BR  MOL"), 1.93, "C1 Br1"),
        ((" C1  MOL", " CA  MOL"), 1.53, "C2"),
        (("C1   MOL", "CA   MOL"), 1.53, "C2"),
        ((" C1  MOL", "HG11 MOL"), 1.09, "C1 H1"),
        ((" C1  MOL", "1HE  MOL"), 1.09, "C1 H1"),
        ((" O   HOH", "CA   MOL"), 2.4, "O1 Ca1"),
        ((" O   HOH", " NA   NA"), 2.4, "O1 Na1"),
        ((" N   ALA", "CA   ALA"), 4.0, "N1 C1"),
    ],
)
def test_a_pdb_name_and_its_neighbours_give_the_element(names, distance, expected):
    assert composition(read("a.pdb", pdb((names[0], (0, 0, 0)), (names[1], (0, 0, distance))))) == expected


@pytest.mark.parametrize(
    ("ending", "symbol", "notes"),
    [
        ("          CL a remark by S", "Cl", 0),
        ("         C", "Cl", 0),
        ("           Cl", "Cl", 0),
        ("           C", "C", 1),
    ],
)
def test_what_follows_the_numbers_of_a_pdb_atom(ending, symbol, notes):
    text = pdb((" C1  MOL", (0, 0, 0)), (" CL1 MOL", (0, 0, 1.78))).replace("\nEND", ending + "\nEND")
    found = read("a.pdb", text)
    assert (found.symbols[1], len(found.notes)) == (symbol, notes)


def test_a_pdb_crystal_is_expanded_only_where_the_job_is_periodic():
    head = "CRYST1    5.640    5.640    5.640  90.00  90.00  90.00 F m -3 m      4\n"
    text = pdb(("NA    NA", (0, 0, 0), 0.02), ("CL    CL", (2.82, 2.82, 2.82)), head=head)
    assert composition(read("a.pdb", text, periodic=True)) == "Na4 Cl4"
    assert composition(read("a.pdb", text.replace("0.02", "0.00"), periodic=False)) == "Na1 Cl1"
    copy = "MTRIX1   2 -1.000000  0.000000  0.000000        0.00000\n"
    with pytest.raises(JobError, match="MTRIX"):
        read("a.pdb", copy + text, periodic=True)


def test_a_pdb_scale_turns_the_cell():
    head = "CRYST1    4.000    5.000    8.000  90.00  90.00  90.00 P 1           1\n"
    head += "SCALE1  0 0.25 0 0\nSCALE2 0 0 0.2 0\nSCALE3 0.125 0 0 0\n".replace(" ", "     ")
    found = read("a.pdb", pdb((" C   MOL", (0, 0, 0)), head=head), periodic=True)
    np.testing.assert_allclose(found.lattice, [[0, 4, 0], [0, 0, 5], [8, 0, 0]], atol=1e-9)


def test_pdb_occupancies():
    with pytest.raises(JobError, match=r"occupancy of 0\.5"):
        read("a.pdb", pdb((" O   HOH", (0, 0, 0), 0.5), (" O   HOH", (0.6, 0, 0), 0.5)))
    with pytest.raises(JobError, match="alternative place"):
        read("a.pdb", pdb((" O  AHOH", (0, 0, 0), 0.5), (" O  BHOH", (1.6, 0, 0), 0.5)))
    assert read("a.pdb", pdb((" O  BHOH", (0, 0, 0), 0.5))).symbols == ["O"]


def test_pdb_models_are_frames_and_slipped_columns_are_read():
    text = pdb((" O   HOH", (0, 0, 0))) + "ATOM 1 Cl1 MOL 1 -1.25 2.5 10.125 1.0 0.0 CL1-\nEND\n"
    found = read("a.pdb", text, frame=1)
    assert (found.atoms, found.charge) == ((("Cl", (-1.25, 2.5, 10.125)),), -1)


POSCAR = "title\n4.2\n1 0 0\n0.5 1 0\n0 0 1\nMg O\n1 1\nDirect\n0 0 0\n0.5 0.5 0.5\n"


@pytest.mark.parametrize(
    "changes",
    [
        {"title": ""},
        {"title": "\ntitle"},
        {"4.2": "-74.088"},
        {"4.2": "4.2 4.2 4.2"},
        {"Mg O\n": "MG_pv/6a2f o1\n"},
        {"Direct": ""},
        {"Direct": "Kartesisch", "0.5 0.5 0.5": "0.75 0.5 0.5"},
        {"Mg O\n": "", "title": "Mg O"},
        {"Mg O\n": "", "0 0 0\n": "0 0 0 Mg2+\n", "0.5 0.5 0.5": "0.5 0.5 0.5 ! O"},
        {"0.5 0.5 0.5\n": "0.5, 0.5, 0.5\n\n0.1 0 0\n0 0 0\n"},
    ],
    ids=str,
)
def test_other_forms_of_a_poscar(changes):
    text = POSCAR
    for old, new in changes.items():
        text = text.replace(old, new)
    found = read("POSCAR", text)
    assert found.symbols == ["Mg", "O"]
    np.testing.assert_allclose(found.positions[1], [3.15, 2.1, 2.1])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("title\n4.2\n1 0 0\n0.5 1 0\n0 0 1\nMg O", "MgO B1\n4.2\n1 0 0\n0.5 1 0\n0 0 1", "VASP 4"),
        ("1 1\n", "1 2\n", "3 atoms, but fewer lines"),
        ("0.5 0.5 0.5\n", "0.5 0.5 0.5\n0.5 0 0\n", "line 11: .* more lines"),
        ("0 0 0\n0.5 0.5 0.5", "0 0 0 O\n0.5 0.5 0.5 Mg", "labelled O"),
        ("Mg O", "Mg H.75", "fractional nuclear charge"),
        ("Mg O", "Mg O N", "3 elements, but 2 counts"),
        ("Direct\n", "", "expected Direct or Cartesian"),
        ("Direct\n0 0 0", "S\nDirect\n0 0 0 T F", "three of T and F"),
        ("4.2", "4,2", "decimal point"),
    ],
)
def test_a_faulty_poscar_is_refused_by_name(old, new, words):
    with pytest.raises(JobError, match=words):
        read("POSCAR", POSCAR.replace(old, new))


def test_selective_dynamics_is_along_the_lattice_vectors():
    found = read("POSCAR", POSCAR.replace("Direct\n0 0 0", "Sel\nDirect\n0 0 0 .F. .T. .T."), supercell=[2, 1, 1])
    assert list(found.fixed) == [0, 2]
    np.testing.assert_allclose(np.array(found.lattice)[1:] @ found.fixed[2][0], 0, atol=1e-12)


@pytest.mark.parametrize(
    "line",
    [
        "_space_group_name_H-M 'Fm-3m'",
        "_symmetry_space_group_name_H_M 'F m -3 m'",
        "_spacegroup Fm-3m",
        "_pd_phase_space_group Fm-3m",
        "_space_group_number 225",
        "_symmetry_space_group_Hall '-F 4 2 3'",
        "loop_\n_symmetry_equiv_pos_xyz\nx,y,z\nx,y+1/2,z+1/2\nx+1/2,y,z+1/2\nx+1/2,y+1/2,z",
    ],
)
def test_symmetry_under_a_tag_that_is_not_standard(line):
    found = read("a.cif", cif(CUBIC, "", SALT, line))
    assert composition(found) == "Na4 Cl4"
    assert "not a standard tag" in found.notes[0]
    assert "gives another symmetry" in read("a.cif", cif(CUBIC, "P 1", SALT, line)).notes[0]


def test_a_tag_that_is_not_standard_is_harmless_or_refused_by_name():
    assert read("a.cif", cif(CUBIC, "Fm-3m", SALT, "_space_group_name_H-M Fm-3m")).notes == ()
    whole_cell = ["Na1 .5 .5 .5", "Cl1 .5 0 0", "Cl2 0 .5 .5", "Na2 0 0 0"]
    assert read("a.cif", cif(CUBIC, "", whole_cell, "_spacegroup I1")).symbols == ["Na", "Cl", "Cl", "Na"]
    with pytest.raises(JobError, match="from _space_group_name,"):
        read("a.cif", cif(CUBIC, "", SALT, "_space_group_name rocksalt"))


def test_a_pdb_file_typed_with_single_spaces():
    text = "HETATM 1 O HOH 1 0.000 0.000 0.100\nHETATM 2 H1 HOH 1 0.000 0.760 -0.470\n"
    assert read("a.pdb", text).atoms == (("O", (0, 0, 0.1)), ("H", (0, 0.76, -0.47)))
    with pytest.raises(JobError, match="line 2: its columns are misaligned"):
        read("a.pdb", text.replace("H1", "Q1"))
