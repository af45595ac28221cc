"""Random states of the kinds that people publish, for the sweep. Bond lengths are typical ones, in Å."""

import numpy as np
from pyscf import dft, gto, scf
from scipy.spatial.transform import Rotation

import chem

from . import molecules

OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)])
TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
SQUARE, LINE = OCTAHEDRON[[0, 1, 3, 4]], OCTAHEDRON[[2, 5]]
COMPLEXES = [  # metal, ligand, shape, bond, charge, unpaired electrons
    ("Ti", "F", TETRAHEDRON, 1.75, 0, 0),
    ("V", "F", TETRAHEDRON, 1.72, 0, 1),
    ("Cr", "F", OCTAHEDRON, 1.93, -3, 3),
    ("Mn", "F", LINE, 1.81, 0, 5),
    ("Mn", "O", TETRAHEDRON, 1.63, -1, 0),
    ("Fe", "F", TETRAHEDRON, 1.82, -1, 5),
    ("Fe", "F", LINE, 1.77, 0, 4),
    ("Co", "F", TETRAHEDRON, 1.95, -2, 3),
    ("Ni", "F", OCTAHEDRON, 2.00, -4, 2),
    ("Cu", "F", SQUARE, 1.92, -2, 1),
    ("Cu", "Cl", LINE, 2.04, 0, 1),
    ("Zn", "F", LINE, 1.74, 0, 0),
]
RADICALS = [  # with their unpaired electrons
    ([("H", np.zeros(3))], 1),
    ([("Li", np.zeros(3))], 1),
    ([("N", np.zeros(3))], 3),
    (molecules.diatomic("O", "O", 1.208), 2),
    (molecules.diatomic("N", "H", 1.036), 2),
    (molecules.methyl(), 1),
]
SMALL = [molecules.water(), molecules.ammonia(), molecules.hcn(), molecules.formaldehyde(), molecules.ethylene()]
ANIONS = [
    molecules.diatomic("O", "H", 0.964),
    molecules.diatomic("C", "N", 1.177),
    [("F", np.zeros(3))],
    [("Cl", np.zeros(3))],
]
HEAVY = [("I", "H", 1.609), ("Ag", "H", 1.618), ("Au", "H", 1.524), ("Ag", "Cl", 2.281), ("I", "F", 1.910)]
USUAL = ["pbe", "pbe0", "b3lyp"]


class Draw:
    """Each public method gives a mean-field object and its constraints."""

    def __init__(self, rng):
        self.rng = rng

    def metal_complex(self):
        metal, ligand, shape, bond, charge, spin = self._pick(COMPLEXES)
        atoms = self._turned([(metal, np.zeros(3))] + [(ligand, bond * corner) for corner in shape])
        mf = self._object(atoms, "6-31g", self._pick([*USUAL, "tpssh"]), charge, spin)
        if spin:
            return mf, [chem.Spin([0], spin * self.rng.uniform(0.75, 0.95))]
        return mf, [chem.Transfer(range(1, len(atoms)), [0], self.rng.uniform(-0.3, 0.3))]

    def broken_symmetry_dimer(self):
        radical, spin = self._pick(RADICALS)
        mf = self._object(self._pair(radical, radical, 2.8, 4.5), "6-31g*", self._pick(USUAL), 0, 0)
        size = len(radical)
        return mf, [chem.Spin(range(size), 2 * spin * self.rng.uniform(0.85, 0.97), minus=range(size, 2 * size))]

    def anion(self):
        anion = self._pick(ANIONS)
        atoms = self._pair(anion, self._pick(SMALL[:3]), 3.5, 6.0)
        mf = self._object(atoms, self._pick(["6-31+g*", "aug-cc-pvdz"]), self._pick(USUAL), -1, 0)
        return mf, [chem.Charge(range(len(anion)), self.rng.uniform(-1.0, -0.6))]

    def ecp_atom(self):
        charge = self._pick([0, 0, 1])
        atoms = self._turned(molecules.diatomic(*self._pick(HEAVY)))
        heavy = {symbol: "def2-svp" for symbol, _ in atoms if gto.charge(symbol) > 36}
        mf = self._object(atoms, "def2-svp", self._pick(USUAL), charge, charge, ecp=heavy)
        return mf, [chem.Charge([0], 0.6 * charge + self.rng.uniform(-0.3, 0.3))]

    def zwitterion(self):
        mf = self._object(self._turned(molecules.glycine_zwitterion()), "6-31g", self._pick(USUAL), 0, 0)
        return mf, [chem.Charge(range(4), self.rng.uniform(0.6, 1.6), minus=range(7, 10))]

    def meta_gga(self):
        return self._small(["tpss", "r2scan", "m06-l", "tpssh", "m06-2x"])

    def range_separated(self):
        return self._small(["camb3lyp", "wb97x", "lrc-wpbeh", "hse06"])

    def hartree_fock(self):
        return self._small(["hf"])

    def _small(self, functionals):
        """A molecule or a dimer, neutral or with a hole."""
        first, charge, xc = self._pick(SMALL), self._pick([0, 1]), self._pick(functionals)
        if self.rng.random() < 0.5:
            mf = self._object(self._pair(first, self._pick(SMALL[:3]), 4.0, 7.0), "6-31g*", xc, charge, charge)
            return mf, [chem.Charge(range(len(first)), self.rng.uniform(0.1, 1.0))]
        mf = self._object(self._turned(first), "def2-svp", xc, charge, charge)
        return mf, [chem.Charge([0], charge / len(first) + self.rng.uniform(-0.4, 0.4))]

    def _pick(self, options):
        return options[self.rng.integers(len(options))]

    def _turned(self, atoms, shift=0.0):
        return molecules.moved(atoms, shift, Rotation.random(random_state=self.rng).as_matrix())

    def _pair(self, first, second, least, most):
        return self._turned(first) + self._turned(second, [0, 0, self.rng.uniform(least, most)])

    def _object(self, atoms, basis, xc, charge, spin, **options):
        mol = gto.M(atom=atoms, basis=basis, charge=charge, spin=spin, verbose=0, **options)
        return scf.UHF(mol) if xc == "hf" else dft.UKS(mol, xc=xc)


KINDS = [name for name in vars(Draw) if not name.startswith("_")]
