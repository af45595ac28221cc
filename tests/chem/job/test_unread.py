"""What a geometry file may mean for the calculation is never dropped in silence."""

import pytest

from chem.job import JobError, parse_job

WATER = "# hf {}\n\nwater\n\n0 1\nO\nH 1 r\nH 1 r 2 a\n{}\n"
VARIABLES = "\nr=0.96\na=104.5\n"
OXYGEN = "2\n{}\nO 0 0 0 {}\nO 0 0 1.2 {}\n"
POSCAR = "t\n1\n4 0 0\n0 4 0\n0 0 4\nH\n2\nDirect\n0 0 0 F F F\n.5 .5 .5 T T T\n"


@pytest.fixture
def job(tmp_path):
    def parsed(name, text, more=""):
        (tmp_path / name).write_text(text)
        basis = "gth-szv" if name == "POSCAR" else "sto-3g"
        return parse_job(f'geometry = "{name}"\nbasis = "{basis}"\nxc = "pbe"\n{more}', tmp_path / "job.toml")

    return parsed


@pytest.mark.parametrize(
    "values",
    [
        "Variables:\nr=0.96\nConstants:\na=104.5",
        "\nr=0.96\n\na=104.5",
        "\nr=0.96\na=104.5 F",
        "\nr=0.96\na 104.5 S 3 1.0",
    ],
)
def test_the_constants_of_a_z_matrix(values, job):
    text = WATER.format("opt=z-matrix", values)
    assert job("a.gjf", text).notes is None
    assert job("a.gjf", text, 'task = "optimise"\nignore = "fixed"').notes is None
    with pytest.raises(JobError, match=r"Constants \(a\)"):
        job("a.gjf", text, 'task = "optimise"')
    assert job("a.gjf", WATER.format("opt", values)).notes is None
    assert "Constants (a)" in job("a.gjf", WATER.format("opt", values), 'task = "optimise"').notes[0]


def test_a_number_among_the_variables_is_a_constant(job):
    assert job("a.gjf", WATER.format("opt=z-matrix", VARIABLES), 'task = "optimise"').notes is None
    with pytest.raises(JobError, match="constant numbers"):
        job("a.gjf", WATER.format("popt", "\nr=0.96").replace("2 a", "2 104.5"), 'task = "optimise"')


@pytest.mark.parametrize(
    ("name", "text", "words", "answer"),
    [
        ("a.gjf", WATER.format("charge", VARIABLES + "\n1 0 3.0 1.0"), "'charge'", "point_charges = [[1, 0, 3, 1]]"),
        ("a.gjf", WATER.format("Field=X+100", VARIABLES), "field=x+100", "electric_field = [0.01, 0, 0]"),
        ("a.gjf", WATER.format("scrf(solvent=water)", VARIABLES), "scrf(solvent=water)", "dielectric = 78"),
        ("a.xyz", OXYGEN.format("Properties=species:S:1:pos:R:3:fixed:L:1", "T", "F"), "'fixed'", "fixed = 0"),
        ("a.xyz", OXYGEN.format("", "F F F", "T T T"), "T and F", 'ignore = "fixed"'),
        ("POSCAR", POSCAR, "Selective dynamics", "fixed = 0"),
        ("a.xyz", OXYGEN.format("triplet O2 spin=1", "", ""), "triplet", 'multiplicity = 3\nignore = "multiplicity"'),
        ("a.xyz", OXYGEN.format("O2_Triplet", "", ""), "multiplicity = 3", "multiplicity = 1"),
        ("a.xyz", OXYGEN.format("superoxide anion", "", ""), "'anion'", "charge = -1"),
    ],
)
def test_a_hint_gets_a_warning_until_the_job_settles_it(name, text, words, answer, job):
    (note,) = job(name, text).notes
    assert words in note
    assert job(name, text, answer).notes is None


def test_what_is_no_hint(job):
    assert job("a.gjf", WATER.format("pop=(mk,charge) nosymm", VARIABLES)).notes is None
    assert job("a.xyz", OXYGEN.format("triplet spin=2", "", "")).notes is None
    assert job("a.xyz", "H 0 0 0 H\nF 0 0 0.9 F").notes is None


def test_a_gaussian_input_has_its_own_units_unless_the_job_has_others(job):
    text = WATER.format("units=au", VARIABLES.replace("0.96", "2"))
    assert job("a.gjf", text).atoms[1][1] == pytest.approx((1.058354, 0, 0))
    with pytest.raises(JobError, match="other units than the job"):
        job("a.gjf", text, 'units = "angstrom"')
