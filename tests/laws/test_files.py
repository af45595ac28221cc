"""A structure that is written in any format, by any program and in any spelling, is read back the same."""

import io
import re
from dataclasses import dataclass

import ase
import ase.io
import gemmi
import numpy as np
import pytest
from ase.constraints import FixAtoms
from ase.geometry import cellpar_to_cell
from ase.io.zmatrix import parse_zmatrix
from hypothesis import assume, given
from hypothesis import strategies as st

from chem.job import JobError
from chem.job.formats import FORMATS

from geometry_files import assert_same_sites, fractions, read
from laws.budget import examples

# In capitals, most of these begin with the symbol of another element.
ELEMENTS = ["H", "C", "N", "O", "F", "S", "He", "Na", "Cl", "Ca", "Co", "Si", "Fe", "Br", "Os", "Hg", "Pb", "Yb"]
SAVED = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
}
NUMBERS = {
    "decimal": "{:.8f}".format,
    "exponent": "{:.10e}".format,
    "Fortran": lambda x: f"{x:.10E}".replace("E", "D"),
    "shortest": lambda x: f"{x + 0.0:.10g}",  # so that a whole coordinate has no point
}
CASES = [str, str.upper, str.lower]


@dataclass
class Case:
    atoms: ase.Atoms
    fixed: list
    charge: int
    multiplicity: int
    number: object
    case: object
    flag: bool  # chooses between two spellings of a format

    def row(self, vector):
        return " ".join(map(self.number, vector))

    @property
    def rows(self):
        """Each atom's index, its symbol as spelt, and its position."""
        return [(k, self.case(atom.symbol), atom.position) for k, atom in enumerate(self.atoms)]


@st.composite
def cases(draw):
    """Atoms near distinct points of a grid of 3 Å, in a cell of any shape. Many coordinates are whole, or zero."""
    points = draw(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=25, unique=True))
    shifts = st.tuples(*[st.sampled_from([0, 0, 0.125, -0.237, 1e-5])] * 3)
    positions = [3 * np.array(point) + draw(shifts) for point in points]
    angles = [draw(st.sampled_from([90, 90, 84.5, 101.25])) for _ in range(3)]
    cell = cellpar_to_cell([*(draw(st.sampled_from([13, 14.5, 15.125])) for _ in range(3)), *angles])
    atoms = ase.Atoms([draw(st.sampled_from(ELEMENTS)) for _ in points], positions, cell=cell, pbc=True)
    fixed = sorted(draw(st.sets(st.integers(0, len(points) - 1), max_size=3)))
    atoms.set_constraint([FixAtoms(fixed)] if fixed else [])
    spelling = (st.sampled_from(list(NUMBERS.values())), st.sampled_from(CASES), st.booleans())
    return Case(atoms, fixed, draw(st.integers(-2, 2)), draw(st.integers(1, 3)), *map(draw, spelling))


def by_ase(atoms, kind, **options):
    stream = io.BytesIO() if kind == "cif" else io.StringIO()
    ase.io.write(stream, atoms, kind, **options)
    return stream.getvalue().decode() if kind == "cif" else stream.getvalue()


def molecule(case):
    return ase.Atoms(case.atoms.symbols, case.atoms.positions, constraint=case.atoms.constraints)


def extended(case):
    atoms = case.atoms.copy()
    atoms.info = {"charge": case.charge, "multiplicity": case.multiplicity}
    return by_ase(atoms, "extxyz")


def gemmi_model(case):
    structure = gemmi.Structure()
    structure.cell = gemmi.UnitCell(*case.atoms.cell.cellpar())
    structure.spacegroup_hm = "P 1"
    residue = gemmi.Residue()
    residue.name = "MOL"
    residue.seqid = gemmi.SeqId("1")
    for k, symbol, position in case.rows:
        atom = gemmi.Atom()
        atom.name = f"{symbol.upper()}{k}"
        atom.element = gemmi.Element(symbol)
        atom.pos = gemmi.Position(*position)
        atom.charge = case.charge * (k == 0)
        residue.add_atom(atom)
    chain = gemmi.Chain("A")
    chain.add_residue(residue)
    model = gemmi.Model(1)
    model.add_chain(chain)
    structure.add_model(model)
    return structure


def typed_xyz(case):
    rows = [f"{symbol} {case.row(position)}" for _, symbol, position in case.rows]
    return "\n".join([str(len(rows)), f"{case.charge} {case.multiplicity}", *rows, ""])


def typed_cif(case):
    """With types in any case, or with labels alone; and with CIF's words for an unknown occupancy."""
    tags = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
    lines = ["data_typed", "_publ_author_name O'Neil, Jörg", "_symmetry_space_group_name_H-M P 1"]
    lines += [f"_cell_{tag} {case.number(x)}" for tag, x in zip(tags, case.atoms.cell.cellpar(), strict=True)]
    lines += [f"_chemical_formula_sum '{' '.join(f'{s}{n}' for s, n in case.atoms.symbols.formula.count().items())}'"]
    columns = ["label", *["type_symbol"] * case.flag, "fract_x", "fract_y", "fract_z", "occupancy"]
    lines += ["loop_", *(f"_atom_site_{column}" for column in columns)]
    for (k, symbol, _), point in zip(case.rows, case.atoms.get_scaled_positions(wrap=False), strict=True):
        names = f"{symbol}{k} {symbol}" if case.flag else f"{symbol.capitalize()}{k}"
        lines.append(f"{names} {case.row(point)} {['.', '?', '1', '1.000(2)'][k % 4]}")
    return "\n".join([*lines, ""])


def typed_poscar(case):
    """Each atom is a species of its own, so that the lines wrap after twenty."""
    names = [symbol + "_pv" * (k % 3 == 1) for k, symbol, _ in case.rows]
    wrapped = [" ".join(line[k : k + 20]) for line in (names, ["1"] * len(names)) for k in range(0, len(names), 20)]
    lines = ["BCC Fe", f"{case.number(2)} ! scale", *map(case.row, case.atoms.cell.array / 2), *wrapped]
    lines += [case.case("Selective dynamics"), case.case("Cartesian" if case.flag else "Direct")]
    points = case.atoms.positions / 2 if case.flag else case.atoms.get_scaled_positions(wrap=False)
    lines += [f"{case.row(p)} {case.case('F F F' if k in case.fixed else 'T T T')}" for k, p in enumerate(points)]
    return "\n".join([*lines, "", *["0.0 0.0 0.0"] * len(names), ""])


def typed_gaussian(case):
    has_codes = case.flag or case.fixed
    rows = [f" {s} {-(k in case.fixed) if has_codes else ''} {case.row(position)}" for k, s, position in case.rows]
    return "\n".join(["%mem=1GB", "#p opt", "", "title", "", f"{case.charge},{case.multiplicity}", *rows, "", ""])


def typed_molfile(case):
    if case.flag:
        rows = [f"{k + 1} {s} {case.row(position)} 0 CHG={case.charge * (k == 0)}" for k, s, position in case.rows]
        table = ["BEGIN CTAB", f"COUNTS {len(rows)} 0 0 0 0", "BEGIN ATOM", *rows, "END ATOM", "END CTAB"]
        return "\n".join(["", "", "", "  0  0  0     0  0            999 V3000", *(f"M  V30 {r}" for r in table), ""])
    rows = [f"{case.row(position)} {symbol} 0 0" for _, symbol, position in case.rows]
    return "\n".join(["", "", "", f"{len(rows):3}  0", *rows, f"M  CHG  1   1 {case.charge:3}", "M  END", ""])


WRITERS = {  # the file's name, its writer, the error of its positions in Å, and what it holds beside them
    "XYZ by ASE": ("a.xyz", lambda c: by_ase(molecule(c), "xyz"), 1e-7, ""),
    "XYZ typed": ("a.xyz", typed_xyz, 1e-7, "charge spin"),
    "extended XYZ by ASE": ("a.extxyz", extended, 1e-7, "cell fixed charge spin"),
    "CIF by ASE": ("a.cif", lambda c: by_ase(c.atoms, "cif"), 1e-4, "cell"),
    "CIF of a molecule by ASE": ("a.cif", lambda c: by_ase(molecule(c), "cif"), 1e-4, ""),
    "CIF typed": ("a.CIF", typed_cif, 1e-6, "cell"),
    "mmCIF by gemmi": ("a.cif", lambda c: gemmi_model(c).make_mmcif_document().as_string(), 1e-3, "cell charge"),
    "PDB by gemmi": ("a.pdb", lambda c: gemmi_model(c).make_pdb_string(), 1e-3, "cell charge"),
    "PDB by ASE": ("a.pdb", lambda c: by_ase(c.atoms, "proteindatabank"), 1e-3, "cell"),
    "POSCAR by ASE": ("POSCAR", lambda c: by_ase(c.atoms, "vasp", direct=c.flag), 1e-7, "cell fixed"),
    "POSCAR typed": ("CONTCAR", typed_poscar, 1e-6, "cell fixed"),
    "XDATCAR by ASE": ("XDATCAR", lambda c: by_ase([c.atoms], "vasp-xdatcar"), 1e-5, "cell"),
    "Gaussian by ASE": (
        "a.com",
        lambda c: by_ase(c.atoms, "gaussian-in", charge=c.charge, mult=c.multiplicity),
        1e-7,
        "cell charge spin",
    ),
    "Gaussian typed": ("a.gjf", typed_gaussian, 1e-7, "fixed charge spin"),
    "SDF by ASE": ("a.sdf", lambda c: by_ase(molecule(c), "sdf"), 1e-4, ""),
    "SDF typed": ("a.mol", typed_molfile, 1e-7, "charge"),
    "Turbomole by ASE": ("coord", lambda c: by_ase(molecule(c), "turbomole"), 1e-7, "fixed"),
}


def test_every_format_has_a_writer():
    names = [name for name, *_ in WRITERS.values()]
    assert [kind.name for kind in FORMATS if not any(re.fullmatch(kind.files, name, re.I) for name in names)] == []


@pytest.mark.parametrize("writer", WRITERS)
@examples(10)
@given(case=cases(), saved=st.sampled_from(list(SAVED)))
def test_what_is_written_is_read_back(writer, case, saved):
    name, write, error, holds = WRITERS[writer]
    try:
        found = read(name, SAVED[saved](write(case)), periodic="cell" in holds)
    except JobError as refusal:  # NA beside a large metal may well be a haem's nitrogen
        assume(not (case.case is str.upper and "as in a protein's atom names" in str(refusal)))
        raise
    assert found.symbols == list(case.atoms.symbols)
    offsets = found.positions - case.atoms.positions
    if "cell" in holds:
        np.testing.assert_allclose(found.lattice, case.atoms.cell.array, atol=2 * error)
        offsets -= np.rint(offsets @ np.linalg.inv(found.lattice)) @ found.lattice
    assert np.abs(offsets).max() < error
    assert list(found.fixed) == case.fixed * ("fixed" in holds)
    assert (found.charge or 0) == case.charge * ("charge" in holds)
    assert (found.spin and found.spin.value) == (case.multiplicity if "spin" in holds else None)
    assert not found.notes


@pytest.mark.parametrize("writer", WRITERS)
@examples(15)
@given(case=cases(), start=st.floats(0, 1), length=st.integers(0, 40), text=st.text("0159.-, \n\tCDe_'#;(", max_size=4))
def test_any_edit_gives_atoms_or_a_refusal_that_names_the_file(writer, case, start, length, text):
    name, write, _, holds = WRITERS[writer]
    whole = write(case)
    at = int(start * len(whole))
    try:
        outcome = np.isfinite(read(name, whole[:at] + text + whole[at + length :], periodic="cell" in holds).positions)
    except JobError as error:
        outcome = name in str(error) or "job.toml" in str(error)
    assert np.all(outcome)


def crystal_by_gemmi(group, sites):
    """In a cell that has the group's symmetry, and is large enough for its atoms."""
    rotations = np.array([operation.rot for operation in group.operations()]) / gemmi.Op.DEN
    general = cellpar_to_cell([31, 34, 38, 83, 99, 104])
    metric = np.mean(rotations.swapaxes(1, 2) @ general @ general.T @ rotations, axis=0)
    crystal = gemmi.SmallStructure()
    crystal.name = "crystal"
    crystal.cell = gemmi.UnitCell(*ase.cell.Cell(np.linalg.cholesky(metric)).cellpar())
    crystal.spacegroup_hm = group.xhm()
    crystal.determine_and_set_spacegroup("1")
    for k, (symbol, point) in enumerate(sites):
        site = gemmi.SmallStructure.Site()
        site.label = f"{symbol}{k}"
        site.type_symbol = symbol
        site.element = gemmi.Element(symbol)
        site.fract = gemmi.Fractional(*point)
        crystal.add_site(site)
    return crystal


SPECIAL = [(0, 0, 0), (1 / 3, 2 / 3, 1 / 4), (1 / 8, 1 / 8, 1 / 8), (0.19, 0.38, 1 / 6), (0.5, 0.25, 0.31)]


@examples(60)
@given(
    group=st.sampled_from([group.xhm() for group in gemmi.spacegroup_table_itb()]),
    special=st.sampled_from(SPECIAL),
    told_by=st.sampled_from(["name", "Hall symbol", "operations", "PDB"]),
    places=st.sampled_from([3, 4, 6]),
)
def test_a_space_group_in_any_setting_gives_gemmis_cell(group, special, told_by, places):
    group = gemmi.SpaceGroup(group)
    sites = [("Na", special), ("Cl", (0.0613, 0.1771, 0.4137))]
    crystal = crystal_by_gemmi(group, sites)
    expected = crystal.get_all_unit_cell_sites()
    points = np.array([site.fract.tolist() for site in expected])
    offsets = (points[:, None] - points + 0.5) % 1 - 0.5
    assume(np.sort(np.abs(offsets).max(axis=2), axis=1)[:, 1].min() > 0.05)
    block = crystal_by_gemmi(group, [(s, np.round(point, places)) for s, point in sites]).make_cif_block()
    text = re.sub(r"(?m)^_(symmetry|space_group)\S* +\S.*\n", "", block.as_string())
    if told_by == "PDB":
        assume(len(name := group.xhm().replace(" ", "")) <= 11)
        text = "CRYST1{:9.3f}{:9.3f}{:9.3f}{:7.2f}{:7.2f}{:7.2f} ".format(*crystal.cell.parameters) + f"{name:11}   1\n"
        for k, (symbol, point) in enumerate(sites):
            x, y, z = crystal.cell.orthogonalize(gemmi.Fractional(*point)).tolist()
            text += f"HETATM{k:5} {symbol.upper():4} ION A   1    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00\n"
    elif told_by == "operations":
        text += "loop_\n_symmetry_equiv_pos_as_xyz\n" + "".join(f"'{op.triplet()}'\n" for op in group.operations())
    else:
        tag, value = ("name_H-M_alt", group.xhm()) if told_by == "name" else ("name_Hall", group.hall)
        text += f"_space_group_{tag} {gemmi.cif.quote(value)}\n"
    found = read("a.pdb" if told_by == "PDB" else "a.cif", text, periodic=True)
    assert_same_sites(found, [site.type_symbol for site in expected], points, max(2 * 10.0**-places, 3e-4))
    assert found.symbols[0] == "Na"
    assert np.abs((fractions(found)[0] - special + 0.5) % 1 - 0.5).max() < 1e-3


@examples(20)
@given(st.lists(st.tuples(st.floats(1.2, 1.6), st.floats(100, 130), st.floats(60, 300)), min_size=3, max_size=6))
def test_a_z_matrix_gives_ases_positions(chain):
    entries = [f"{k + 1} R{k} {k} A{k} {k - 1} -D{k}".split()[: 2 * (k + 1)] for k in range(len(chain))]
    rows = "\n".join(["C", *(" ".join(["C", *words]) for words in entries)])
    values = {f"{name}{k}": x for k, sizes in enumerate(chain) for name, x in zip("RAD", sizes, strict=True)}
    definitions = "\n".join(f"{name} = {value!r}" for name, value in values.items())
    found = read("a.gjf", f"# hf\n\nchain\n\n0 1\n{rows}\n\n{definitions}\n\n")
    np.testing.assert_allclose(found.positions, parse_zmatrix(rows, defs=values).positions, atol=1e-9)


def test_a_text_field_with_a_blank_line_among_the_sites_is_refused_by_name():
    lengths = "".join(f"_cell_length_{axis} 5\n" for axis in "abc")
    columns = "".join(f"_atom_site_{name}\n" for name in ("label", "fract_x", "fract_y", "fract_z"))
    with pytest.raises(JobError, match=r"a\.cif"):
        read("a.cif", f"data_a\n{lengths}loop_\n{columns}He1 0 0 0\n;-\t\n\nHe2 .5 .5 .5\n", periodic=True)
