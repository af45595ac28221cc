"""Iron and nickel oxide, with noncollinear PBE.

python -m benchmarks.magnets price                    PBE along the local moment, beside the LDA, on two iron atoms
python -m benchmarks.magnets exchange BASIS K WIDTH…  iron's J₁ on K × K × K points, for each width of smearing
python -m benchmarks.magnets moment K WIDTH…          iron's free moment, and what it gains
python -m benchmarks.magnets abinit                   iron's free energy against its moment, beside ABINIT's
python -m benchmarks.magnets oxide STORE              the samples of examples/oxide_data_set.toml, and their export
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import ase.io
import numpy as np
from pyscf.data import nist
from pyscf.pbc import dft, gto

import chem
import splitopt as so

from . import kernels

EXAMPLES = Path(__file__).parents[1] / "examples"
SIDE = 2.87  # Å
MOMENT = 2.2
ANGLE = np.radians(30)
MEMORY = 14_000  # MB; dense k-points take several times as long if their AO values are not kept
BONDS = 8  # between the two atoms of the cubic cell
ABINIT = {1.125: -5.202, 2.25: -12.152}  # mEh above no moment; version 9.6.2, plane waves to 110 Eh


def iron(kind, count, basis, xc="pbe"):
    """The primitive cell with one atom, or the cubic one with two."""
    lattice = np.eye(3) if count == 2 else np.ones((3, 3)) / 2 - np.eye(3)
    atoms = [("Fe", np.full(3, k * SIDE / 2)) for k in range(count)]
    pseudo = "gth-pbe" if xc == "pbe" else "gth-pade"
    cell = gto.M(atom=atoms, a=SIDE * lattice, basis=f"gth-{basis}-molopt-sr", pseudo=pseudo, ke_cutoff=110, verbose=0)
    return kind(cell.set(max_memory=MEMORY), xc=xc)


def canted(angle):
    return [chem.Moment([0], (0, 0, MOMENT)), chem.Moment([1], MOMENT * np.array([np.sin(angle), 0, np.cos(angle)]))]


def price():
    seconds = {}
    for xc in ("lda,vwn", "pbe"):
        mf = iron(dft.KGKS, 2, "szv", xc).set(collinear="ncol")
        mf.kpts = mf.cell.make_kpts([2, 2, 2])
        began = time.process_time()
        state = chem.CDFT(mf.smearing(0.01), canted(2 * np.pi / 3)).run()
        seconds[xc] = time.process_time() - began
        print(f"{xc}: {state.fock_builds} + {state.coarse_builds} builds, {seconds[xc]:.1f} s")
    print(f"PBE takes {seconds['pbe'] / seconds['lda,vwn']:.2f} times the LDA's time")


def exchange(basis, count, *widths):
    """From the torque at one angle, for H = −Σ_{i≠j} J e_i·e_j.

    The mesh is shifted off Γ. With moments in one plane k and −k are alike, so every other point will do.
    """
    if int(count) % 2:
        raise ValueError("K must be even")
    indices = np.array([index for index in np.ndindex(*[int(count)] * 3) if sum(index) % 2 == 0])
    mf, dm = iron(dft.KGKS, 2, basis).set(collinear="ncol"), None
    mf.kpts = mf.cell.get_abs_kpts((indices + 0.5) / int(count))
    for width in map(float, widths):
        state = chem.CDFT(mf.smearing(width), canted(ANGLE), solver=so.Auto(second_order=False), tol=1e-4)
        dm = state.set(constraint_tol=1e-5).run(dm).make_rdm1()
        coupling = -state.torques[1, 1] / (2 * BONDS * np.sin(ANGLE)) * 1e3 * nist.HARTREE2EV
        print(f"{basis}, {count}³ points, {width:g} Eh: {coupling:.2f} meV ({state.seconds:.0f} s)", flush=True)


def moment(count, *widths):
    starts = {dft.KUKS: None, dft.KRKS: None}
    for width in map(float, widths):
        states = []
        for kind, dm in starts.items():
            mf = iron(kind, 1, "dzvp")
            mf.kpts = mf.cell.make_kpts([int(count)] * 3)
            state = chem.CDFT(mf.smearing(width), weights="lowdin", solver=so.Auto(second_order=False), tol=1e-4)
            states.append(state.set(initial_moments=[MOMENT] if kind is dft.KUKS else None).run(dm))
            starts[kind] = state.make_rdm1()
        size, gain = chem.atomic_populations(states[0])[1][0, 2], 1e3 * (states[1].e_free - states[0].e_free)
        seconds = sum(state.seconds for state in states)
        print(f"{count}³ points, {width:g} Eh: {size:.3f}, {gain:.2f} mEh ({seconds:.0f} s)", flush=True)


def abinit():
    mf = iron(dft.KUKS, 1, "dzvp", "lda,vwn")
    mf.kpts = mf.cell.make_kpts([5, 5, 5])
    state = chem.CDFT(mf.smearing(0.01), weights="lowdin", solver=so.Auto(second_order=False), tol=1e-4)
    energies = chem.scan(state, [0, *ABINIT], constraints=lambda size: chem.Spin([0], size)).energies
    for (size, theirs), ours in zip(ABINIT.items(), 1e3 * (energies[1:] - energies[0]), strict=True):
        print(f"a moment of {size}: {ours:.3f} mEh, and ABINIT's {theirs:.3f}")


def oxide(store):
    progress = chem.run_batch([EXAMPLES / "oxide_data_set.toml"], store)
    results = [record["result"] for record in chem.Store(store) if record["status"] == "done"]
    print(f"{len(results)} of {progress.total} converge", *progress.failed_names)
    for key in ("fock_builds", "coarse_builds", "seconds"):
        values = [result[key] for result in results]
        print(f"{key}: a median of {statistics.median(values):.3g}, and at most {max(values):.3g}")
    with tempfile.TemporaryDirectory() as folder:
        chem.Store(store).to_extxyz(path := Path(folder, "oxide.extxyz"))
        stresses = [frame.get_stress() for frame in ase.io.read(path, ":")]
    print(f"{np.isfinite(stresses).all(axis=1).sum()} frames are exported with their stress")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["price", "exchange", "moment", "abinit", "oxide"])
    parser.add_argument("arguments", nargs="*")
    given = parser.parse_args()
    print(kernels())
    globals()[given.part](*given.arguments)
