"""The kinds of orbitals, and the mean-field objects that have none of them."""

from enum import Enum

from pyscf import scf

from ..support.arrays import MeanField


class Kind(Enum):
    RESTRICTED = "restricted"
    UNRESTRICTED = "unrestricted"
    SPINOR = "noncollinear"


def kind_of(mf: MeanField) -> Kind:
    """The object's kind of orbitals, or an error that names what is not supported."""
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(f"mf must be a PySCF mean-field object such as RKS or UKS, not {type(mf).__name__}")
    mixins = [kind.__name__ for kind in type(mf).__mro__]
    refused = {
        "periodic cells are": hasattr(mf.mol, "lattice_vectors"),
        "ROKS and ROHF (use UKS or UHF) are": isinstance(mf, scf.rohf.ROHF),
        "smearing is": any("Smearing" in name for name in mixins) and getattr(mf, "sigma", None),
        "seminumerical exchange (SGX; use density_fit) is": any("SGX" in name for name in mixins),
        f"{type(mf).__name__} is": not isinstance(mf, scf.hf.RHF | scf.uhf.UHF | scf.ghf.GHF),
        "a restricted object with unpaired electrons (use UKS or UHF) is": isinstance(mf, scf.hf.RHF) and mf.mol.spin,
        "an implicit solvent with GKS or GHF is": isinstance(mf, scf.ghf.GHF) and hasattr(mf, "with_solvent"),
        "fixing occupations by irrep_nelec is": getattr(mf, "irrep_nelec", None),
    }
    for what, found in refused.items():
        if found:
            raise ValueError(f"{what} not supported by CDFT")
    if isinstance(mf, scf.hf.RHF):
        return Kind.RESTRICTED
    return Kind.UNRESTRICTED if isinstance(mf, scf.uhf.UHF) else Kind.SPINOR
