"""The atomic orbitals that a Hubbard term is built from: a minimal set on the atoms of a molecule or a cell."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import elements
from pyscf.lib.parameters import ANGULAR
from pyscf.scf.atom_ks import AtomSphAverageRKS
from scipy.linalg import block_diag

from ..support.arrays import Array, Mole
from . import gth
from .molecules import MINAO_CORES, angular_momenta, atom_tables, element, species, with_shells

CAPACITY = np.array([2, 6, 10, 14])  # the electrons of an s, p, d and f shell
F_BLOCK = {range(57, 72): (0, 0, 3, 1), range(89, 104): (0, 0, 4, 2)}  # shells up to 5d and 4f, and up to 6d and 5f
CORE_EXPONENT = 0.3  # times Z²; every all-electron set has a tighter primitive, and no valence set has
F_EXPONENT = 20.0  # a set for a 4f shell has a tighter f primitive, and one that only polarises has none


@dataclass(frozen=True)
class Label:
    atom: int
    symbol: str  # as the user has written it, such as Ni1
    shell: str  # such as 3d
    part: str  # such as xy


class Reference:
    """The functions of the set `name`, which is anything that PySCF takes as a basis. Ghosts have none.

    PySCF counts shells from the core of the atom's pseudopotential, whatever core the set was made for, so its "Cl 3p"
    can be a 2p shell. Here a shell has its own name, unless `as_in_pyscf`. The atoms with a label among `free`, and
    those that the set lacks, get the orbitals of their free atom.
    """

    def __init__(self, mol: Mole, name: Any, free: Collection[str] = (), as_in_pyscf: bool = False) -> None:
        self._real = np.flatnonzero(mol.atom_charges()).tolist()
        self.from_free_atoms: list[str] = []
        sets = {mol.atom_symbol(atom): [[0, [1.0, 1.0]]] for atom in range(mol.natm)}  # a ghost's is dropped below
        own_cores = {}
        set_cores = {}
        for atom in (atoms[0] for atoms in species(mol) if atoms[0] in self._real):
            label = mol.atom_symbol(atom)
            own_name = _name_for(mol, atom, name)
            sets[label] = _load(own_name, mol.atom_pure_symbol(atom))
            own_cores[label] = set_cores[label] = _own_core(mol, atom)
            if label in free or not sets[label]:
                sets[label] = _free_atom(mol, atom)
                self.from_free_atoms.append(label)
            elif not as_in_pyscf:
                set_cores[label] = _core_of_set(mol, atom, own_name, sets[label])
        view = mol.copy(deep=False)
        view._atm, view._bas, view._env = gto.make_env(mol._atom, sets, np.zeros(gto.PTR_ENV_START))
        self.mol = with_shells(view, np.flatnonzero(np.isin(view._bas[:, gto.ATOM_OF], self._real)))
        self.labels = _labels(self.mol, set_cores)
        self._counted_from_own_core = _labels(self.mol, own_cores)

    def suits(self, function: int) -> bool:
        """Whether the set has as many shells below this one as the atom has, so that it has the right nodes."""
        return self.labels[function] == self._counted_from_own_core[function]

    def number(self, atom: int) -> int:
        """PySCF's labels for U count the atoms without the ghosts."""
        return self._real.index(atom)

    def text(self, label: Label) -> str:
        """As PySCF writes it."""
        symbol = f"{label.symbol:>3}" if self.mol.cart else f" {label.symbol}"
        return f"{self.number(label.atom)}{symbol} {label.shell}{label.part:<4}"

    def search(self, pattern: str) -> list[list[int]]:
        """The functions whose text matches one of PySCF's patterns, in a list for each atom."""
        compiled = gto.mole._compile_label(pattern)
        by_atom: dict[int, list[int]] = {}
        for index, label in enumerate(self.labels):
            if compiled.search(self.text(label)):
                by_atom.setdefault(label.atom, []).append(index)
        return list(by_atom.values())


def _labels(all_electron: Mole, cores: dict[str, Array]) -> list[Label]:
    """With the shells counted on from each atom's core, which is its numbers of s, p, d and f shells."""
    found = []
    for atom, symbol, shell, part in all_electron.ao_labels(fmt=False):
        below = dict(zip(ANGULAR, cores[symbol], strict=False)).get(shell[-1], 0)
        found.append(Label(int(atom), symbol, f"{int(shell[:-1]) + below}{shell[-1]}", part))
    return found


def _name_for(mol: Mole, atom: int, name: Any) -> Any:
    label = mol.atom_symbol(atom)
    if isinstance(name, dict):
        return next((name[key] for key in (label, mol.atom_pure_symbol(atom), "default") if key in name), [])
    return name or _own_shells(mol, atom)


def _own_shells(mol: Mole, atom: int) -> list[Any]:
    label = mol.atom_symbol(atom)
    return list(atom_tables(mol, label)["basis"][label])


def _load(name: Any, symbol: str) -> list[Any]:
    """The shells of an element, or none if the set lacks it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(gto.format_basis({symbol: name})[symbol]) if name else []
    except RuntimeError:
        if gth.family(str(name)) in {*gto.basis.ALIAS, *gto.basis.GTH_ALIAS, *gth.cp2k_names()}:
            return []
        raise ValueError(f"minao_ref = {name!r} is no basis set that PySCF has for {symbol}") from None


def _tightest(shells: list[Any], momentum: int) -> float:
    primitives = (primitive for shell in shells if shell[0] == momentum for primitive in shell if np.ndim(primitive))
    return float(max((primitive[0] for primitive in primitives), default=0.0))


def _own_core(mol: Mole, atom: int) -> Array:
    """PySCF takes a lanthanide's core of 54 electrons to hold the 4f shell, but it may be xenon's."""
    electrons = mol.atom_nelec_core(atom)
    is_xenon = electrons == 54 and _tightest(_own_shells(mol, atom), 3) > F_EXPONENT
    return np.array(gto.ecp.core_configuration(electrons, None if is_xenon else mol.atom_pure_symbol(atom)))


def _core_of_set(mol: Mole, atom: int, name: Any, shells: list[Any]) -> Array:
    """The shells that the set leaves out. A valence set that does not say is taken to suit the atom."""
    number = element(mol, atom)
    symbol = mol.atom_pure_symbol(atom)
    family = gth.family(name) if isinstance(name, str) else ""
    if family == "minao":
        return np.array(gto.ecp.core_configuration(next(core for last, core in MINAO_CORES if number <= last)))
    for valence, entry in gth.sets_named(family, symbol).items() if "gth" in family else ():
        if valence and _load(entry.shells, symbol) == shells:
            return np.array(gto.ecp.core_configuration(number - valence, symbol))
    return np.zeros(4, int) if _tightest(shells, 0) > CORE_EXPONENT * number**2 else _own_core(mol, atom)


_free_atoms: dict[str, list[Any]] = {}


def _free_atom(mol: Mole, index: int) -> list[Any]:
    """The occupied shells of the spherical LDA atom in its own basis, and in the f block its valence d and f shells."""
    label = mol.atom_symbol(index)
    tables = atom_tables(mol, label)
    key = repr(tables)
    if key not in _free_atoms:
        tables["basis"] = {label: [shell for shell in _own_shells(mol, index) if shell[0] < len(CAPACITY)]}
        atom = gto.M(atom=[(label, (0, 0, 0))], spin=None, verbose=0, **tables)
        number = element(atom, 0)
        core = _own_core(atom, 0)
        electrons = np.maximum(elements.CONFIGURATION[number] - CAPACITY * core, 0)
        electrons[2] += atom.nelectron - electrons.sum()  # an ECP with an open f shell in its core leaves a d electron
        counts = np.ceil(electrons / CAPACITY).astype(int)
        for numbers, shells in F_BLOCK.items():
            counts = np.maximum(counts, shells - core) if number in numbers else counts
        orbitals = _solve(atom, electrons)
        found = (_contracted(atom, orbitals, momentum, count) for momentum, count in enumerate(counts))
        _free_atoms[key] = [shell for shell in found if shell]
    return _free_atoms[key]


def _solve(atom: Mole, electrons: Array) -> Array:
    """The orbitals for these s, p, d and f electrons, in the order of l, then of their levels, then of m."""
    momenta = np.sort(angular_momenta(atom))
    levels = (np.arange(len(momenta)) - np.searchsorted(momenta, momenta)) // (2 * momenta + 1)
    occupations = np.clip(electrons[momenta] / (2 * momenta + 1) - 2 * levels, 0, 2)
    with warnings.catch_warnings(action="ignore"):  # PySCF's, about its own calls
        solver = AtomSphAverageRKS(atom, xc="lda,vwn").set(init_guess="1e", max_cycle=200, chkfile=None)
        solver.get_occ = lambda *_: occupations
        solver.grids.set(atom_grid=(100, 50), prune=None)
        solver.run()
    if not solver.converged:
        raise ValueError(f"the free atom {atom.atom_symbol(0)} did not converge, so give U its orbitals by minao_ref")
    return np.asarray(solver.mo_coeff)


def _contracted(atom: Mole, orbitals: Array, momentum: int, count: int) -> list[Any]:
    """The lowest orbitals of one angular momentum, as a shell of a basis set."""
    width = 2 * momentum + 1
    rows = np.flatnonzero(angular_momenta(atom) == momentum)[::width]
    columns = np.flatnonzero(np.sort(angular_momenta(atom)) == momentum)[::width][:count]
    if not len(columns):
        return []
    shells = [shell for shell in range(atom.nbas) if atom.bas_angular(shell) == momentum]
    exponents = np.concatenate([atom.bas_exp(shell) for shell in shells])
    coefficients = block_diag(*map(atom.bas_ctr_coeff, shells)) @ orbitals[np.ix_(rows, columns)]
    return [momentum, *np.column_stack([exponents, coefficients]).tolist()]
