"""Constrained density functional theory on PySCF, solved by splitopt."""

from .support.extras import require_chem as _require_chem

_require_chem()

from .cdft import CDFT
from .datasets import BatchProgress, Store, run_batch
from .method import electric_field, hubbard
from .populations.constraints import Charge, Constraint, Electrons, Moment, Spin, Transfer
from .populations.weights import Becke, Hirshfeld
from .properties.couplings import (
    ConfigurationInteraction,
    Coupling,
    CouplingWarning,
    configuration_interaction,
    coupling,
)
from .properties.export import atomic_populations, write_molden, write_spin_cube, write_weight_cube
from .properties.heisenberg import HeisenbergFit, fit_heisenberg
from .properties.magnetism import Exchange, exchange
from .states.checkpoint import Checkpoint, CheckpointError, load_checkpoint
from .states.solution import Solution
from .workflows.crossings import Crossing, crossing
from .workflows.fragments import Fragment, promolecule
from .workflows.geometry import Optimisation, optimise
from .workflows.rates import Marcus, MarcusError, marcus
from .workflows.response import HubbardParameters, hubbard_parameters
from .workflows.scans import Scan, scan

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
    "Crossing",
    "Electrons",
    "Exchange",
    "Fragment",
    "HeisenbergFit",
    "Hirshfeld",
    "HubbardParameters",
    "Marcus",
    "MarcusError",
    "Moment",
    "Optimisation",
    "Scan",
    "Solution",
    "Spin",
    "Store",
    "Transfer",
    "atomic_populations",
    "configuration_interaction",
    "coupling",
    "crossing",
    "electric_field",
    "exchange",
    "fit_heisenberg",
    "hubbard",
    "hubbard_parameters",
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
