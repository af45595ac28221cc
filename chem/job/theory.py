"""The electronic-structure settings of a job. What is not set is None, which keeps the fingerprints of old jobs."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pyscf import dft, gto, scf
from pyscf.scf import dispersion

from ..method import hubbard
from ..method.terms.fitting import density_fitted
from ..support.arrays import MeanField, Mole
from . import basis, crystal, functional, surroundings
from .constraints import AO_LABEL, Selector
from .crystal import Crystal
from .structure import Atoms, Geometry
from .table import Table

KEYS = (
    *("charge", "multiplicity", "orbitals", "smearing", "smearing_method", "fix_spin"),
    *("basis", "pseudo", "cartesian", "ghosts"),
    *("xc", "omega", "dispersion", "hubbard", "x2c", "noncollinear"),
    *("density_fit", "grid_level", "max_memory"),
    *surroundings.KEYS,
    *crystal.KEYS,
)
ORBITALS = {  # PySCF makes a restricted object with unpaired electrons an open-shell one
    "restricted": (scf.RHF, dft.RKS),
    "unrestricted": (scf.UHF, dft.UKS),
    "noncollinear": (scf.GHF, dft.GKS),
}
ORBITAL_NAMES = dict.fromkeys(("roks", "rohf", "restricted-open", "spin-pure"), "restricted")
WIDEST_SMEARING = 1.0  # Eh; a larger number is a temperature in kelvin


@dataclass(frozen=True)
class Theory:
    charge: int
    multiplicity: int
    basis: str  # in words, if there are `bases` or there is a crystal
    xc: str
    orbitals: str
    density_fit: bool
    dispersion: str | None
    grid_level: int
    max_memory: float | None
    crystal: Crystal | None
    smearing: dict[str, Any] | None  # PySCF's arguments
    omega: float | None
    hubbard: dict[str, float] | None  # U in eV, by a pattern for its orbitals
    x2c: bool | None
    cartesian: bool | None
    ghosts: list[int] | None
    dielectric: float | None
    solvent: str | None
    solvent_model: str | None
    point_charges: surroundings.Charges | None
    electric_field: tuple[float, ...] | None
    bases: dict[str, str] | None = None  # by element, where they differ
    pseudos: dict[str, str] | None = None
    noncollinear: str | None = None  # how the functional sees a spin that turns

    @classmethod
    def parse(cls, table: Table, geometry: Geometry, selector: Selector, folder: Path, noncollinear: bool) -> "Theory":
        table.require("basis", "xc")
        atoms, xc = geometry.atoms, functional.read_functional(table)
        for key in filter(table.__contains__, crystal.KEYS) if geometry.lattice is None else ():
            raise table.error(f"{key} needs a cell, from the geometry file or from the key cell")
        cell = Crystal.parse(table, atoms, geometry.lattice, functional.is_local(xc)) if geometry.lattice else None
        if cell and geometry.ghosts:
            raise table.error("the geometry file has ghost atoms, which are not available in a periodic cell")
        ghosts = selector.indices(table, table.data["ghosts"], "ghosts") if "ghosts" in table else []
        default = "noncollinear" if noncollinear or "noncollinear" in table else "unrestricted"
        theory = cls(
            charge=_agreed(table, "charge", table.integer("charge", None, -100, 100), geometry.charge) or 0,
            multiplicity=1,
            xc=xc,
            orbitals=table.choice("orbitals", ORBITALS, default, ORBITAL_NAMES),
            density_fit=table.flag("density_fit"),
            dispersion=table.choice("dispersion", dispersion.DISP_VERSIONS, None, {"d3": "d3zero", "d3(bj)": "d3bj"}),
            grid_level=table.integer("grid_level", 3, 0, 9),
            max_memory=table.number("max_memory", positive=True),
            crystal=cell,
            smearing=_smearing(table),
            omega=functional.read_omega(table, xc),
            hubbard=_hubbard(table),
            x2c=table.flag("x2c") or None,
            cartesian=table.flag("cartesian") or None,
            ghosts=sorted({*ghosts, *geometry.ghosts}) or None,
            noncollinear=functional.read_scheme(table, xc),
            **surroundings.parse(table, atoms, geometry.unit, folder),
            **({"basis": cell.words} if cell else _bases(table, atoms, functional.is_local(xc))),
        )
        if theory.noncollinear and theory.orbitals != "noncollinear":
            raise table.error(f'the key noncollinear goes with orbitals = "noncollinear", not "{theory.orbitals}"')
        if theory.dielectric and theory.orbitals == "noncollinear":
            raise table.error("an implicit solvent is not supported with noncollinear orbitals")
        stated = geometry.spin and geometry.spin.multiplicity(theory.electrons(atoms))
        _agreed(table, "multiplicity", table.integer("multiplicity", None, 1, 1000), stated)
        return replace(theory, multiplicity=theory.read_multiplicity(table, atoms, stated))

    @property
    def sites(self) -> dict[str, float]:
        """U by labels such as "0 Fe 3d". The field holds them as patterns, which the fingerprints of jobs have."""
        spaced = {pattern.replace(r"\s", " "): u for pattern, u in (self.hubbard or {}).items()}
        return {re.sub(r"^\^(\[0-9\]\+ )?|\\", "", pattern): u for pattern, u in spaced.items()}

    def electrons(self, atoms: Atoms) -> int:
        cores = self.crystal.cores() if self.crystal else self._cores(atoms)
        real = [symbol for i, (symbol, _) in enumerate(atoms) if i not in (self.ghosts or ())]
        return int(sum(gto.charge(symbol) - cores[symbol] for symbol in real)) - self.charge

    def read_multiplicity(self, table: Table, atoms: Atoms, default: int | None = None) -> int:
        """The table's multiplicity, checked against the electrons; by default the lowest."""
        electrons = self.electrons(atoms)
        multiplicity = table.integer("multiplicity", default or 1 + electrons % 2, 1, 1000)
        if electrons < 1:
            raise table.error(f"charge = {self.charge} leaves no electrons")
        if (electrons + multiplicity) % 2 == 0 or multiplicity > electrons + 1:
            raise table.error(
                f"multiplicity = {multiplicity} does not fit {electrons} electrons (charge = {self.charge}): "
                f"it is 2S + 1, so {'even' if electrons % 2 else 'odd'} and at most {electrons + 1}"
            )
        lacking = "smearing" if self.smearing else "a cell" if self.crystal else None
        if self.orbitals == "restricted" and lacking and multiplicity > 1 + bool(self.smearing):
            raise table.error(f'orbitals = "restricted" with unpaired electrons (ROKS) is not supported with {lacking}')
        return int(multiplicity)

    def _basis_of(self, symbol: str) -> str:
        return (self.bases or {}).get(symbol, self.basis)

    def basis_words(self, symbol: str) -> str:
        """An element's basis set and its pseudopotential."""
        if self.crystal:
            return basis.in_words(self.crystal.bases[symbol], self.crystal.pseudos[symbol], symbol)
        return basis.in_words(self._basis_of(symbol), (self.pseudos or {}).get(symbol), symbol)

    def _cores(self, atoms: Atoms) -> dict[str, int]:
        replaced = {symbol: basis.ecp_core(self._basis_of(symbol), symbol) for symbol in dict(atoms)}
        return replaced | {symbol: basis.pseudo_core(name, symbol) for symbol, name in (self.pseudos or {}).items()}

    def molecule(self, atoms: Atoms) -> Mole:
        if self.crystal:
            return self.crystal.cell(atoms, self.charge, self.multiplicity - 1, self.max_memory)
        labelled = [("ghost-" * (i in (self.ghosts or ())) + symbol, at) for i, (symbol, at) in enumerate(atoms)]
        with_ecp = [symbol for symbol in dict(atoms) if basis.ecp_core(self._basis_of(symbol), symbol)]
        bases = {
            symbol: basis.for_pyscf(name, (self.pseudos or {}).get(symbol), symbol)
            for symbol, name in (self.bases or {}).items()
        }
        for symbol in {atoms[i][0] for i in self.ghosts or ()} & bases.keys():
            bases[f"ghost-{symbol}"] = gto.format_basis({symbol: bases[symbol]})[symbol]
        return gto.M(
            atom=labelled,
            basis=bases or self.basis,
            ecp={symbol: basis.ecp_name(self._basis_of(symbol)) for symbol in with_ecp},
            pseudo=self.pseudos,
            cart=bool(self.cartesian),
            charge=self.charge,
            spin=self.multiplicity - 1,
            max_memory=self.max_memory,
            verbose=0,
        )

    def mean_field(self, atoms: Atoms) -> MeanField:
        mf = self._plain(self.molecule(atoms)).set(disp=self.dispersion)
        if self.noncollinear:
            mf.collinear = functional.NONCOLLINEAR[self.noncollinear]
        if self.omega:
            mf.omega = self.omega
        mf = hubbard(mf, self.sites) if self.hubbard else mf
        if mf.do_disp():
            try:
                mf.get_dispersion()
            except RuntimeError as error:
                raise ValueError(f"there is no dispersion correction for {self.xc!r}: {error}") from None
        mf = mf.smearing(**self.smearing) if self.smearing else mf
        mf = mf.sfx2c1e() if self.x2c and self.orbitals != "noncollinear" else mf.x2c() if self.x2c else mf
        if self.density_fit:
            mf = mf.density_fit() if self.crystal else density_fitted(mf)
        return surroundings.surrounded(mf, self)

    def _plain(self, mol: Mole) -> MeanField:
        if self.crystal:
            return self.crystal.mean_field(mol, self.orbitals, self.xc)
        hartree_fock, kohn_sham = ORBITALS[self.orbitals]
        if self.xc == "hf":
            return hartree_fock(mol)
        mf = kohn_sham(mol, xc=self.xc)
        mf.grids.level = self.grid_level
        return mf


def _agreed(table: Table, key: str, own: int | None, stated: int | None) -> int | None:
    if None not in (own, stated) and own != stated:
        advice = f'leave the key out, or overrule the file with ignore = ["{key}"]'
        raise table.error(f"{key} = {own}, but the geometry file says {stated}; {advice}")
    return stated if own is None else own


def _bases(table: Table, atoms: Atoms, local_density: bool) -> dict[str, Any]:
    symbols, bases, pseudos = sorted(dict(atoms)), {}, {}
    chosen = basis.by_element(table, "pseudo", symbols, basis.PSEUDOS[local_density])
    for symbol, name, pseudo in zip(symbols, basis.by_element(table, "basis", symbols, None), chosen, strict=True):
        if basis.is_gth(name):
            bases[symbol], pseudos[symbol] = basis.with_pseudo(table, name, pseudo, symbol)
        else:
            bases[symbol] = basis.molecular(table, name, symbol)
    if "pseudo" in table and not pseudos:
        raise table.error("pseudo goes with a GTH basis; other sets bring their own ECPs")
    names = list(dict.fromkeys(bases.values()))
    return {
        "basis": ", ".join(names),
        "bases": bases if len(names) > 1 or pseudos else None,
        "pseudos": pseudos or None,
    }


def _hubbard(table: Table) -> dict[str, float] | None:
    found = {}
    for site in table.tables("hubbard", ("orbitals", "u")):
        site.require("orbitals", "u")
        if not (label := AO_LABEL.fullmatch(site.text("orbitals").strip())) or not label[2]:
            raise site.error('orbitals must name an element and a shell, such as "Fe 3d" or "0 Fe 3d"')
        index, symbol, shell = (label[1] or "").strip(), label[2].strip().capitalize(), label[0].split()[-1].lower()
        found[rf"^{index or '[0-9]+'}\s{symbol}\s{re.escape(shell)}"] = site.number("u")
    return found or None


def _smearing(table: Table) -> dict[str, Any] | None:
    if not (width := table.number("smearing", positive=True)):
        for key in filter(table.__contains__, ("smearing_method", "fix_spin")):
            raise table.error(f"{key} goes with smearing, a width in Eh such as 0.01")
        return None
    if width > WIDEST_SMEARING:
        raise table.error(f"smearing is a width in Eh, such as 0.01, and must be at most {WIDEST_SMEARING:g}")
    synonyms = {"gauss": "gaussian", "fermi-dirac": "fermi"}
    method = table.choice("smearing_method", ("fermi", "gaussian"), "fermi", synonyms)
    return {"sigma": width, "method": method, "fix_spin": table.flag("fix_spin")}
