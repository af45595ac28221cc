"""A case of `chem`: what it is made of, and how it becomes a PySCF object with constraints, in any spelling."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pyscf import dft, gto, qmmm, scf
from pyscf.data import nist
from pyscf.pbc import dft as periodic_dft
from pyscf.pbc import gto as periodic_gto
from pyscf.pbc import scf as periodic_scf
from scipy.spatial.transform import Rotation

import chem
import splitopt as so
from chem import CDFT, Fragment
from chem.method.resolution import sensible_cutoff


@dataclass(frozen=True)
class Shape:
    """Lengths are in Å. Constraints act on the first fragment."""

    atoms: str
    fragments: tuple[Fragment, ...]
    lattice: tuple | None = None
    cutoff: float = 45.0
    degenerate: bool = False  # its hole or electron turns freely, but for the anisotropy of the grid
    twofold: bool = False  # it has two free states, with the hole or a spin on either fragment
    hubbard: tuple[int, str] = (0, "1s")


def _parts(*fragments):
    return tuple(Fragment(tuple(atoms), charge, spin) for atoms, charge, spin in fragments)


SKEW = ((3.0, 0.1, 0), (0, 3.1, 0.2), (0.1, 0, 3.3))
CUBE = ((3.2, 0, 0), (0, 3.2, 0), (0, 0, 3.2))
MOLECULES = {
    "H2 + He": Shape("H 0 0 0; H 0 0 0.74; He 0 0 2.6", _parts(([0, 1], 0, 0), ([2], 0, 0))),
    "LiH": Shape("H 0 0 0; Li 0 0 1.6", _parts(([0], -1, 0), ([1], 1, 0))),
    "stretched H2": Shape("H 0 0 0; H 0 0 1.4", _parts(([0], 0, 1), ([1], 0, -1)), twofold=True),
    "He2++": Shape("He 0 0 0; He 0 0 1.1", _parts(([0], 1, 1), ([1], 1, -1)), twofold=True),
    "He2+": Shape("He 0 0 0; He 0 0 2.5", _parts(([0], 1, 1), ([1], 0, 0)), twofold=True),
    "(H2)2+": Shape(
        "H 0 0 .42; H 0 0 -.42; H 3 0 .42; H 3 0 -.42", _parts(([0, 1], 1, 1), ([2, 3], 0, 0)), twofold=True
    ),
    "HCN": Shape("H 0 0 -1.07; C 0 0 0; N 0 0 1.15", _parts(([0], 1, 0), ([1, 2], -1, 0)), hubbard=(1, "2s")),
    "water": Shape("H 0 .76 .59; H 0 -.76 .59; O 0 0 0", _parts(([0], 1, 0), ([1, 2], -1, 0)), hubbard=(2, "2p")),
    "H3+": Shape("H .5 0 0; H -.25 .4330127 0; H -.25 -.4330127 0", _parts(([0], 1, 0), ([1, 2], 0, 0))),
    "OH": Shape("H 0 0 0.98; O 0 0 0", _parts(([0], 0, -1), ([1], 0, 2)), degenerate=True, hubbard=(1, "2p")),
    "F + H2": Shape("H 0 0 0; H 0 0 .76; F 0 0 2.3", _parts(([0, 1], 0, 0), ([2], 0, 1)), degenerate=True),
    "Ne+ + He": Shape("He 0 0 0; Ne 0 0 2.4", _parts(([0], 0, 0), ([1], 1, 1)), degenerate=True),
}
CELLS = {  # the first atom lies on a point of the mesh
    "H2 crystal": Shape("H 0 0 0; H .2 .2 .75", _parts(([0], 0, 1), ([1], 0, -1)), SKEW, 25.0),
    "H2 + He crystal": Shape("H 0 0 0; H 0 0 .8; He 1.6 1.6 1.6", _parts(([0, 1], 0, 0), ([2], 0, 0)), CUBE, 60.0),
    "H2+ + He crystal": Shape("H 0 0 0; H 0 0 1; He 1.6 1.5 1.4", _parts(([0, 1], 1, 1), ([2], 0, 0)), SKEW, 60.0),
    "H2Te crystal": Shape(
        "H 0 0 0; Te 1.1 1.2 .3; H 2.3 .2 .8",
        _parts(([0], 1, 0), ([1, 2], -1, 0)),
        tuple(map(tuple, 1.4 * np.array(SKEW))),
    ),
}
SHAPES = MOLECULES | CELLS
BASES = {"minimal": "sto-3g", "split": "6-31g", "diffuse": "6-31++g"}
FUNCTIONALS = ("hf", "lda,vwn", "pbe", "pbe0", "r2scan", "lrc-wpbe")
ORBITALS = {"restricted": "R", "unrestricted": "U", "noncollinear": "G"}
WEIGHTS = ("lowdin", "hirshfeld", "becke", "mulliken", "meta-lowdin", "minao", "iao")
CONSTRAINTS = ("none", "charge", "range", "multiplier", "transfer", "promolecule", "spin", "alpha", "moment")
SPIN_AXIS = np.array([0.6, 0.0, 0.8])  # of a moment of spinors
FIELD = np.array([0.002, -0.001, 0.003])
CHARGE_AT = np.array([2.5, 2.0, -1.5])


def _with_own_code(mf, _):
    """A subclass with a method of its own, so that the object is verified."""

    class Own(type(mf)):
        def get_hcore(self, *arguments, **options):
            return 1.0 * super().get_hcore(*arguments, **options)

    return mf.view(Own)


def _with_smd(mf, _):
    mf = mf.SMD()
    mf.with_solvent.set(solvent="water", lebedev_order=17)
    return mf


def _with_pcm(mf, _):
    mf = mf.PCM()
    mf.with_solvent.lebedev_order = 17
    return mf


def _with_vv10(mf, _):
    mf.nlcgrids.atom_grid = (10, 14)
    return mf.set(nlc="vv10")


# In the order in which they are applied: the class in `chem.method.terms`, and what adds it to an object.
TERMS = {
    "pseudopotential": ("Cores", None),
    "ECP": ("Cores", None),
    "PySCF's U": ("Hubbard", None),
    "U": ("Hubbard", None),
    "own code": ("Overrides", _with_own_code),
    "D3": ("Dispersion", lambda mf, _: mf.set(disp="d3bj:pbe")),
    "D4": ("Dispersion", lambda mf, _: mf.set(disp="d4:pbe")),
    "VV10": ("NonLocalCorrelation", _with_vv10),
    "X2C": ("X2C", lambda mf, _: mf.sfx2c1e()),
    "fitting": ("Fitting", lambda mf, _: mf.density_fit("weigend")),
    "charges": (
        "PointCharges",
        lambda mf, spelling: qmmm.mm_charge(mf, [spelling.place(CHARGE_AT)], [0.3], unit="Ang"),
    ),
    "PCM": ("Solvent", _with_pcm),
    "SMD": ("Solvent", _with_smd),
    "field": ("ElectricField", lambda mf, spelling: chem.electric_field(mf, spelling.rotation @ FIELD)),
    "smearing": ("Smearing", lambda mf, _: mf.smearing(sigma=0.01)),
}
ALWAYS = ("Functional", "Quadrature", "Lattice")  # drawn as the functional and the shape


@dataclass(frozen=True)
class Spelling:
    """Another way to write the same case."""

    turn: tuple[float, ...] = (0.0, 0.0, 0.0)  # a rotation vector, in degrees
    shift: tuple[float, ...] = (0.0, 0.0, 0.0)  # in Å, or for a cell in lattice vectors
    reversed: bool = False
    labelled: bool = False
    bohr: bool = False
    fractional: bool = False
    cart: bool = False
    solver_object: bool = False

    @property
    def rotation(self):
        return Rotation.from_rotvec(self.turn, degrees=True).as_matrix()

    @property
    def keeps_the_grid(self):
        return np.allclose(self.rotation, np.rint(self.rotation))

    def place(self, positions):
        return positions @ self.rotation.T + self.shift


PLAIN = Spelling()


@dataclass(frozen=True)
class Case:
    shape: str
    orbitals: str = "unrestricted"
    xc: str = "hf"
    basis: str = "minimal"
    terms: tuple[str, ...] = ()
    kpoints: tuple[tuple[float, ...], ...] = ()  # in units of the reciprocal vectors; none is Γ
    weights: str = "lowdin"
    constraint: str = "none"
    strength: float = 0.05  # by which a target differs from the free state's, in electrons; or a multiplier, in Eh
    noise: float = 0.0  # Å
    pattern: tuple[int, ...] = (0,) * 12  # of that noise, for each coordinate
    polarised: bool = False  # whether it has starting moments, which spread each fragment's spin over its atoms
    default_cutoff: bool = False  # in place of a cell's own, which is low for speed

    @property
    def form(self):
        return SHAPES[self.shape]

    @property
    def is_cell(self):
        return self.shape in CELLS

    @property
    def symbols(self):
        return [row.split()[0] for row in self.form.atoms.split(";")]

    @property
    def positions(self):
        exact = np.array([row.split()[1:] for row in self.form.atoms.split(";")], float)
        return exact + self.noise * np.reshape(self.pattern[: exact.size], exact.shape)

    @property
    def charge(self):
        return sum(fragment.charge for fragment in self.form.fragments)

    @property
    def spin(self):
        return sum(fragment.spin for fragment in self.form.fragments)

    @property
    def basis_name(self):
        if self.is_cell or "pseudopotential" in self.terms:
            return "gth-szv-molopt-sr" if "Te" in self.symbols else "gth-szv"
        return "sbkjc" if "ECP" in self.terms else BASES[self.basis]

    def indices(self, atoms, spelling=PLAIN):
        return [len(self.symbols) - 1 - atom if spelling.reversed else atom for atom in atoms]

    def initial_moments(self, spelling=PLAIN, axis=SPIN_AXIS):
        if not self.polarised:
            return None
        unit = axis if self.orbitals == "noncollinear" else 1.0
        moments = [None] * len(self.symbols)
        for fragment in self.form.fragments:
            for atom in self.indices(fragment.atoms, spelling):
                moments[atom] = unit * fragment.spin / len(fragment.atoms)
        return moments

    def molecule(self, spelling=PLAIN, move=0.0):
        """With its atoms displaced by `move`, in Å, before it is spelt."""
        unit = nist.BOHR if spelling.bohr else 1.0
        cells = max(len(self.kpoints), 1)
        options = {"basis": self.basis_name, "charge": cells * self.charge, "spin": cells * self.spin, "verbose": 0}
        options |= {"unit": "bohr" if spelling.bohr else "angstrom", "cart": spelling.cart}
        if self.basis_name.startswith("gth"):
            options["pseudo"] = dict.fromkeys(self.symbols, "gth-pbe")
        if "ECP" in self.terms:
            options["ecp"] = dict.fromkeys(set(self.symbols) - {"H", "He"}, "sbkjc")
        positions = spelling.place(self.positions + move)
        if self.is_cell:
            lattice = np.array(self.form.lattice) @ spelling.rotation.T
            positions = (self.positions + move) @ spelling.rotation.T
            positions[0] += np.rint(spelling.shift) @ lattice
            options |= {"a": lattice / unit, "mesh": self.mesh, "fractional": spelling.fractional}
        given = positions @ np.linalg.inv(lattice) if self.is_cell and spelling.fractional else positions / unit
        labels = [f"{symbol}{k + 1}" if spelling.labelled else symbol for k, symbol in enumerate(self.symbols)]
        atoms = list(zip(labels, given.tolist(), strict=True))[:: -1 if spelling.reversed else 1]
        with warnings.catch_warnings(action="ignore"):
            return (periodic_gto if self.is_cell else gto).M(atom=atoms, **options)

    @property
    def mesh(self):
        """Odd counts, which hold every wave with its opposite."""
        lengths = np.linalg.norm(self.form.lattice, axis=1) / nist.BOHR
        cutoff = self.form.cutoff
        if self.default_cutoff:
            cutoff = sensible_cutoff(replace(self, default_cutoff=False).molecule())
        return [2 * int(np.ceil(length * np.sqrt(2 * cutoff) / (2 * np.pi))) + 1 for length in lengths]

    def mean_field(self, spelling=PLAIN, move=0.0, mol=None, sites=None):
        """On its own molecule, or on a supercell `mol` whose atoms with U are the `sites`."""
        mol = mol or self.molecule(spelling, move)
        name = ORBITALS[self.orbitals] + "O" * bool(self.orbitals == "restricted" and self.spin)
        name += "HF" if self.xc == "hf" else "KSpU" if "PySCF's U" in self.terms else "KS"
        options = {} if self.xc == "hf" else {"xc": self.xc}
        atom, shell = self.form.hubbard
        sites = sites or self.indices([atom], spelling)
        if "PySCF's U" in self.terms:
            labels = [rf"^{site}\s*\D\w*\s{shell}" for site in sites]
            options |= {"U_idx": labels, "U_val": [4.0] * len(labels)}
            options |= {"minao_ref": self.basis_name} if self.is_cell else {}
        if self.is_cell and (self.kpoints or "PySCF's U" in self.terms):
            name, options["kpts"] = "K" + name, mol.get_abs_kpts(np.array(self.kpoints or [(0, 0, 0)], float))
        packages = (periodic_scf, periodic_dft) if self.is_cell else (scf, dft)
        mf = getattr(packages[self.xc != "hf"], name)(mol, **options)
        if self.xc != "hf" and not self.is_cell:
            mf.grids.level = 2  # the coarsest that has a surrogate
        if self.orbitals == "noncollinear" and self.xc not in ("hf", "lda,vwn"):
            mf.collinear = "ncol"
        if "U" in self.terms:
            mf = chem.hubbard(mf, {f"{site} {self.symbols[atom]} {shell}": 4.0 for site in sites})
        for term in self.terms:
            mf = (TERMS[term][1] or (lambda mf, _: mf))(mf, spelling)
        return mf

    def constraints(self, mf, spelling=PLAIN, more=0.0):
        """Their targets, or their multiplier, are higher by `more`."""
        first, second = (self.indices(fragment.atoms, spelling) for fragment in self.form.fragments)
        strength = self.strength + more
        if self.constraint == "none":
            return []
        if self.constraint == "multiplier":
            return [chem.Charge(first, multiplier=strength)]
        if self.constraint == "transfer":
            return [chem.Transfer(first, second, -strength)]
        if self.constraint == "promolecule":
            fragments = [replace(each, atoms=self.indices(each.atoms, spelling)) for each in self.form.fragments]
            return chem.promolecule(mf, fragments, self.weights)
        electrons, spin = self.free_populations
        return {
            "charge": [chem.Electrons(first, electrons + strength)],
            "range": [chem.Electrons(first, at_least=electrons + strength, at_most=electrons + strength + 0.2)],
            "spin": [chem.Spin(first, spin + strength)],
            "alpha": [chem.Electrons(first, (electrons + spin) / 2 + strength, spin="alpha")],
            "moment": [chem.Moment(first, (abs(spin) + strength) * SPIN_AXIS)],
        }[self.constraint]

    @property
    def free(self):
        """The solved state with no constraint that acts. Its populations are those of the first fragment."""
        return _free_state(replace(self, constraint="none", strength=0.0))

    @property
    def free_populations(self):
        return (*self.free.populations, 0.0)[:2]

    def state(self, spelling=PLAIN, move=0.0, constraints=None, **options):
        """Unsolved."""
        mf = self.mean_field(spelling, move)
        constraints = self.constraints(mf, spelling) if constraints is None else constraints
        options.setdefault("initial_moments", self.initial_moments(spelling))
        return CDFT(mf, constraints, self.weights, so.Auto() if spelling.solver_object else "auto", **options)


@lru_cache(maxsize=4)
def _free_state(case):
    atoms = case.form.fragments[0].atoms
    spectators = [chem.Electrons(atoms, multiplier=0.0), chem.Spin(atoms, multiplier=0.0)]
    return case.state(constraints=spectators[: 1 + (case.orbitals != "restricted")]).run()
