"""Taking a job's state to the geometry of its checkpoint."""

from pathlib import Path

import numpy as np

from ..cdft import CDFT
from ..method.molecules import lattice, moved
from ..method.strain import Meshing, strained
from ..populations.constraints import Transfer
from ..states.checkpoint import load_checkpoint
from ..support.arrays import same


def move_to_checkpoint(state: CDFT, path: Path, anywhere: bool, any_cell: bool) -> None:
    """An optimisation goes on from `anywhere`, and that of a cell from `any_cell`. Any job takes atoms at other images.

    A checkpoint that does not fit leaves the state where it is, for the restart to refuse by name.
    """
    saved = load_checkpoint(path)
    mol = state.mol
    same_atoms = np.array_equal(saved.charges, mol.atom_charges()) and saved.coordinates.shape == (mol.natm, 3)
    if not same_atoms:
        return
    is_strained = any_cell and saved.lattice.shape == (3, 3) and not same(saved.lattice, lattice(mol))
    if is_strained:
        mol = Meshing.of(state.mf).renewed(strained(mol, saved.lattice))
    elif same(saved.coordinates, mol.atom_coords()):
        return
    moves = state.method().boundary.unwrapped(saved.coordinates - mol.atom_coords())
    if not is_strained and same(moves, np.zeros_like(moves)):
        state.reset(moved(mol, saved.coordinates))
    elif anywhere:
        if any(isinstance(constraint, Transfer) for constraint in state.constraints):
            state.constraints = state.run().solution.fixed_targets()
        state.reset(moved(mol, saved.coordinates)).set(keep_state=True)
