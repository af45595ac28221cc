"""Job files and geometries as people write them."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chem import Charge
from chem.job import JobError, parse_job, read_job
from chem.job.text import decode
from chem.job.xyz import parse_xyz

XYZ = "3\nwater, 0.96 Å\nO 0.0 0.0 0.0\nH 0.76 0.59 0.0\nH -0.74 0.61 0.05\n"


ATOMS = (("O", (0, 0, 0)), ("H", (0.76, 0.59, 0)), ("H", (-0.74, 0.61, 0.05)))


JOB = """geometry = "water.xyz"  # Ångström
basis = "sto-3g"
xc = "pbe"
weights = "Löwdin"
tol = 1e-5
density_fit = true
[[constraint]]
atoms = "1-2"
charge = 0.5
"""


SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: f"\n{text}".replace("\n", "\n\n").encode(),
    "capitals": lambda text: text.upper().replace("WATER.XYZ", "water.xyz").encode(),
    "Fortran": lambda text: text.replace("1e-5", "1.0D-5").replace("0.76", "7.6d-1").replace("0.5\n", ".5\n").encode(),
}


@pytest.fixture
def job(tmp_path):
    def read(text=JOB, xyz=XYZ, save=str.encode):
        (tmp_path / "water.xyz").write_bytes(save(xyz))
        (tmp_path / "job.toml").write_bytes(save(text))
        return read_job(tmp_path / "job.toml")

    return read


@pytest.mark.parametrize("how", SAVED)
def test_how_a_file_was_saved_makes_no_difference(job, how):
    found = job(save=SAVED[how])
    assert found == job()
    assert (found.atoms, found.solver["weights"], found.states[0].constraints) == (
        ATOMS,
        "lowdin",
        (Charge([1, 2], 0.5),),
    )


@pytest.mark.parametrize(
    "text",
    [
        "8 0 0 0\n1 0.76 0.59 0\n1 -0.74 0.61 0.05",
        "3\no1 0 0 0 -0.8 x\nh2 0.76 0.59 0 0.4 x\nh3 −0.74 0.61 5E-2 0.4 x",
        "3\n\nO,0.0,0.0,0.0\nH,0.76,0.59,0.0\nH,-0.74,0.61,0.05",
        "3\n1 2 3 4 5\nO 0 0 0 # oxygen\nH .76 .59 0\nH -.74 +.61 .05",
        "3\nE = -76.4 a.u. on Au\nO 0 0 0\nH 0.76 0.59 0\nH -0.74 0.61 0.05",
        '3\nLattice="9 0 0 0 9 0 0 0 9" pbc="F F F"\nO 0 0 0\nH 0.76 0.59 0\nH -0.74 0.61 0.05',
        "3\n42\nO 0 0 0\nH 0.76 0.59 0\nH -0.74 0.61 0.05",
    ],
)
def test_other_forms_of_a_geometry(text):
    assert parse_xyz(decode(text.encode(), "water.xyz"), "water.xyz").atoms == ATOMS


def test_bohr(job):
    assert job('units = "Bohr"\n' + JOB).atoms[1][1] == pytest.approx((0.76 * 0.529177, 0.59 * 0.529177, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XYZ.replace("0.76", "0,76"), "line 4: looks like decimal commas"),
        (XYZ + XYZ, "line 6: a second frame"),
        (XYZ.replace("3\n", "4\n", 1), "line 1: the atom count is 4, but 3 atoms follow"),
        (XYZ.replace("3\nwater, 0.96 Å", "2"), "line 1: the atom count is 2, but 3"),
        (XYZ.replace("H 0.76", "Xq 0.76"), "line 4: 'Xq' is not an element"),
        (XYZ.replace("0.76", "nan"), "line 4: 'nan' is not a coordinate"),
        (XYZ.replace("0.76", "__import__('os')"), "is not a coordinate"),
        (XYZ.replace("0.76 0.59", "0.01 0.0"), "lines 3 and 4: atoms 0 and 1 overlap"),
        (XYZ.replace("Å", "bohr"), "line 2: the title mentions bohr"),
        ("O 8.0 0 0 0\nH 1.0 0 0 1", "line 1: .* nuclear charges"),
        ("H 0 0 0\n" * 2001, "limit of 2,000 atoms"),
        ("", "holds no atoms"),
        ("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "line 1: holds more than one atom"),
        ("1 6 0 0.0 0.0 -0.65\n2 8 0 0.0 0.0 0.48", "line 1: .* running index"),
        ("H 1 0.0 0.0 0.0\nH 2 0.0 0.0 0.74", "line 1: .* running index"),
        ("H 0 0.0 0.0 0.0\nH 1 0.0 0.0 0.74", "line 1: .* indices or flags"),
        ("# coordinates in bohr\nH 0 0 0\nH 0 0 1.4", "line 1: the title mentions bohr"),
        (XYZ.replace("0.96 Å", "units: a.u."), "line 2: the title mentions bohr"),
        (XYZ.replace("0.96 Å", "(atomic units)"), "line 2: the title mentions bohr"),
        (XYZ.replace("water", 'pbc="T T T"'), "line 2: periodic"),
        (XYZ.replace("water", 'Lattice="9 0 0 0 9 0 0 0 9" pbc="T T F"'), "line 2: periodic in only some"),
        (XYZ.replace("water", 'Lattice="9,5 0 0 0 9 0 0 0 9"'), "line 2: Lattice must be nine numbers"),
    ],
)
def test_an_ambiguous_geometry_is_refused_with_its_line(job, text, message):
    with pytest.raises(JobError, match=f"water.xyz.*{message}"):
        job(xyz=text)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("basis =", "basiss =", "unknown key 'basiss'; did you mean 'basis'"),
        ("tol = 1e-5", "spin = 2", "unknown key 'spin'; did you mean 'multiplicity'"),
        ('"pbe"', '"b3lyp-d3"', "'b3lyp-d3' must name its dispersion correction in full: -d3bj"),
        ('"water.xyz"', '"H 0 0; H 0 0 0.74"', "line 1: expected an element and three coordinates"),
        ("sto-3g", "def2-spv", "unknown basis 'def2-spv'; did you mean 'def2-sv"),
        ('"pbe"', '"b3lpy"', "unknown functional 'b3lpy'; did you mean 'b3lyp'"),
        ("Löwdin", "mullikan", "unknown weight scheme 'mullikan'; did you mean 'mulliken'"),
        ('"sto-3g"', '"""H S\\n__import__("os").abort() 1"""', "unknown basis"),
        ("tol = 1e-5", "multiplicity = 2", "multiplicity = 2 does not fit 10 electrons"),
        ("tol = 1e-5", 'task = "coupling"', r"needs 2 \[\[state\]\] tables"),
        ("tol = 1e-5", "temperature = 300", "temperature goes with task = 'marcus'"),
        ("tol = 1e-5", 'output = { trajectory = "water.xyz" }', "would overwrite"),
        ("0.5", "0,5", "line 9: write numbers with a decimal point"),
        ("0.5", "0.5\nmultiplicity = 1", "'multiplicity' does not belong here; move it above"),
        ('"pbe"', '"scanl"', "Laplacian"),
        ("0.5", "true", "charge must be a finite number"),
        ("0.5", "0.5\nspin = 1", "exactly one of .* not charge and spin"),
        ('"1-2"', '"1-3"', "atom index 3 is out of range: the atoms are numbered 0 to 2"),
        ('"1-2"', '"0-999999999999"', "atom index 999999999999 is out of range"),
        ('"1-2"', '"2-1"', "runs backwards"),
        ('"1-2"', '"1-2"\nminus = [2]', r"atom 2 \(H\) is on both sides"),
        ("[[constraint]]", "#" * 10**6, "larger than the limit"),
        ("1e-5", "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_job_names_its_cause(job, old, new, message):
    with pytest.raises(ValueError, match=message):
        job(JOB.replace(old, new)).unsolved()


def test_fragments_ranges_and_coefficients(job):
    text = JOB.replace('"1-2"', '"Hydrogens"\ncoefficients = [1, 2]').replace("0.5", "{ at_least = 0.1 }")
    assert job(text + '[fragments]\nhydrogens = "1, 2"').states[0].constraints == (Charge({1: 1, 2: 2}, at_least=0.1),)
    with pytest.raises(JobError, match="unknown fragment 'hydrogens'; did you mean 'hydrogen'"):
        job(text + "[fragments]\nhydrogen = 1")


@pytest.mark.parametrize(
    ("basis", "element", "electrons"),
    [
        ("def2-SVP", "I", 26),
        ("def2-mtzvp", "I", 26),
        ("aug-cc-pvdz-pp", "Cu", 38),
        ("ccecp-cc-pvdz", "F", 8),
        ("bfd-vdz", "F", 8),
        ("sto-3g", "Li", 4),
        ("3-21g", "I", 54),
    ],
)
def test_a_basis_set_brings_its_ecp(basis, element, electrons):
    text = f'geometry = "{element} 0 0 0; {"Cu" if element == "Cu" else "H"} 0 0 1.6"\nbasis = "{basis}"\nxc = "hf"'
    assert parse_job(text, Path("job.toml")).unsolved()[0].mol.nelectron == electrons


def test_density_fitting_covers_elements_that_the_usual_auxiliary_set_lacks():
    text = 'geometry = "Li 0 0 0; H 0 0 1.6"\nbasis = "cc-pvdz"\nxc = "hf"\n'
    exact, fitted = (parse_job(t, Path("job.toml")).unsolved()[0].kernel() for t in (text, text + "density_fit = true"))
    assert 0 < abs(fitted - exact) < 1e-4


INLINE = JOB.replace('"water.xyz"', f'"""{XYZ}"""')


KEYS = [
    "charge",
    "multiplicity",
    "basis",
    "xc",
    "task",
    "units",
    "name",
    "hole",
    "hold",
    "anchor",
    "scan",
    "state",
    "output",
    "fragments",
    "promolecule",
    "max_cycle",
]


INNER = [
    "atoms",
    "minus",
    "charge",
    "spin",
    "moment",
    "direction",
    "transfer",
    "source",
    "sink",
    "coefficients",
    "constraint",
    "targets",
    "angles",
    "axis",
    "geometries",
    "plot",
    "at_least",
]


WORDS = [
    "scan",
    "optimise",
    "0-1",
    "0 O 2p",
    "6-31g(d,p)",
    "6-31g(9d)",
    "pbe,",
    "0.5*hf+",
    "rsh(1)",
    "b3lyp-d3",
    "é",
    "",
    "/",
    "a.png",
]


values = st.recursive(
    st.one_of(
        st.integers(-2, 4).map(str),
        st.sampled_from(["1e400", "nan", "0.5", "true", "2020-01-01", "0x" + "f" * 5000]),
        st.sampled_from(WORDS).map(lambda word: f'"{word}"'),
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]"),
        st.dictionaries(st.sampled_from(INNER), inner, max_size=3).map(
            lambda table: f"{{{', '.join(f'{k} = {v}' for k, v in table.items())}}}"
        ),
    ),
    max_leaves=6,
)


def job_or_error(text):
    try:
        job = parse_job(text, Path("no-such-folder/job.toml"))
    except JobError as error:
        return str(error).startswith("no-such-folder") or str(error).startswith("/")
    try:
        return bool(job.unsolved())
    except ValueError as error:
        return bool(str(error))


@settings(max_examples=400)
@given(
    st.dictionaries(st.sampled_from(KEYS), values, max_size=2),
    st.dictionaries(st.sampled_from(INNER), values, max_size=2),
)
def test_any_values_give_a_job_or_a_clear_error(top, constraint):
    lines = [line for line in INLINE.split("\n") if line.split(" =")[0] not in {*top, *constraint}]
    first, last = ([f"{key} = {value}" for key, value in table.items()] for table in (top, constraint))
    assert job_or_error("\n".join(first + lines + last))


@settings(max_examples=400)
@given(st.integers(0, len(INLINE)), st.integers(0, 6), st.text(max_size=6))
def test_any_edit_gives_a_job_or_a_clear_error(start, length, text):
    assert job_or_error(INLINE[:start] + text + INLINE[start + length :])


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text("OH128 .,;-eD\n#", max_size=60).map(str.encode))
def test_any_bytes_give_atoms_or_a_clear_error(data):
    try:
        outcome = len(parse_xyz(decode(data, "fuzz.xyz"), "fuzz.xyz").atoms) > 0
    except JobError as error:
        outcome = str(error).startswith("fuzz.xyz")
    assert outcome
