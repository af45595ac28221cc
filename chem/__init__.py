"""Constrained density functional theory on PySCF, solved by splitopt."""

from .extras import require_chem as _require_chem

_require_chem()

from .cdft import CDFT
from .checkpoint import Checkpoint, CheckpointError, load_checkpoint
from .constraints import Charge, Constraint, Electrons, Moment, Spin, Transfer
from .couplings import ConfigurationInteraction, Coupling, CouplingWarning, configuration_interaction, coupling
from .datasets import BatchProgress, Store, run_batch
from .export import atomic_populations, write_molden, write_spin_cube, write_weight_cube
from .fragments import Fragment, promolecule
from .geometry import Optimisation, optimise
from .magnetism import Exchange, HeisenbergFit, exchange, fit_heisenberg
from .rates import Marcus, MarcusError, marcus
from .scans import Scan, scan
from .weights import Becke, Hirshfeld

__all__ = [
    "CDFT",
    "BatchProgress",
    "Becke",
    "Charge",
    "Checkpoint",
    "CheckpointError",
    "ConfigurationInteraction",
    "Constraint",
    "Coupling",
    "CouplingWarning",
    "Electrons",
    "Exchange",
    "Fragment",
    "HeisenbergFit",
    "Hirshfeld",
    "Marcus",
    "MarcusError",
    "Moment",
    "Optimisation",
    "Scan",
    "Spin",
    "Store",
    "Transfer",
    "atomic_populations",
    "configuration_interaction",
    "coupling",
    "exchange",
    "fit_heisenberg",
    "load_checkpoint",
    "marcus",
    "optimise",
    "promolecule",
    "run_batch",
    "scan",
    "write_molden",
    "write_spin_cube",
    "write_weight_cube",
]
