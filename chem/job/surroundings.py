"""What surrounds the molecule of a job: a solvent, point charges or a field."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import qmmm
from pyscf.solvent import pcm, smd
from scipy.spatial import KDTree

from ..method import electric_field
from ..method.terms.lattice import CLOSEST
from ..support.arrays import MeanField
from ..support.spelling import unknown
from .structure import FARTHEST, Atoms
from .table import Table, shown
from .text import JobError, read_text, to_float

KEYS = ("dielectric", "solvent", "solvent_model", "point_charges", "electric_field")
MODELS = {"cpcm": "C-PCM", "iefpcm": "IEF-PCM", "cosmo": "COSMO", "smd": None}
MODEL_NAMES = {"pcm": "cpcm", "c-pcm": "cpcm", "ief-pcm": "iefpcm"}
SOLVENT_NAMES = {"h2o": "water", "dmso": "dimethylsulfoxide", "thf": "tetrahydrofuran", "hexane": "n-hexane"}
SOLVENT_NAMES |= {"dmf": "n,n-dimethylformamide", "dcm": "dichloromethane", "mecn": "acetonitrile"}
REFRACTION, DIELECTRIC = 0, 5  # among the descriptors of the Minnesota solvent database
LARGEST_CHARGE = 1e3

Charges = tuple[tuple[float, ...], ...]  # x, y and z in Å, and the charge


def parse(table: Table, atoms: Atoms, unit: float, folder: Path) -> dict[str, Any]:
    """The fields of `Theory` that have the names of `KEYS`. `unit` is the job's, in Å."""
    field = table.numbers("electric_field") if "electric_field" in table else None
    model = table.choice("solvent_model", MODELS, synonyms=MODEL_NAMES)
    solvent = _solvent(table) if "solvent" in table else None
    for message, holds in {
        "electric_field must be three numbers, in atomic units": field is None or len(field) == 3,
        "dielectric must be at least 1": table.number("dielectric", 1.0) >= 1,
        "give either solvent or dielectric": not (solvent and "dielectric" in table),
        "solvent_model needs solvent or dielectric": not model or solvent or "dielectric" in table,
        "the solvent model SMD needs a solvent by name": model != "smd" or solvent,
    }.items():
        if not holds:
            raise table.error(message)
    dielectric = smd.solvent_db[solvent][DIELECTRIC] if solvent else table.number("dielectric")
    charges = _charges(table, atoms, unit, folder) if "point_charges" in table else None
    return dict(zip(KEYS, (dielectric, solvent, model, charges, field), strict=True))


def surrounded(mf: MeanField, theory: Any) -> MeanField:
    if theory.point_charges:
        charges = np.array(theory.point_charges)
        mf = qmmm.mm_charge(mf, charges[:, :3], charges[:, 3], unit="angstrom")
    if theory.solvent_model == "smd":
        mf = mf.SMD(smd.SMD(mf.mol, theory.solvent))
    elif theory.dielectric is not None:
        mf = mf.PCM(pcm.PCM(mf.mol).set(eps=theory.dielectric, method=MODELS[theory.solvent_model or "cpcm"]))
    return mf if theory.electric_field is None else electric_field(mf, theory.electric_field)


def optical_dielectric(solvent: str) -> float:
    return float(smd.solvent_db[solvent][REFRACTION] ** 2)


def _solvent(table: Table) -> str:
    known = {re.sub(r"\s", "", name.lower()): name for name in smd.solvent_db if name}
    key = re.sub(r"\s", "", table.text("solvent").lower())
    if (key := SOLVENT_NAMES.get(key, key)) not in known:
        raise table.error(unknown("solvent", table.text("solvent"), known) + " Or give its dielectric")
    return str(known[key])


def _charges(table: Table, atoms: Atoms, unit: float, folder: Path) -> Charges:
    if isinstance(table.data["point_charges"], str):
        rows = _charges_in(folder / table.text("point_charges").strip())
    else:
        entries = table.items("point_charges")
        if not all(isinstance(entry, list) and len(entry) == 4 for entry in entries):
            raise table.error(f"point_charges must be a file, or rows of [x, y, z, charge], not {shown(entries)}")
        rows = [[table.as_number(number, "each entry of point_charges") for number in entry] for entry in entries]
    charges = np.reshape(rows, (-1, 4)) * [unit, unit, unit, 1.0]
    if not len(charges):
        raise table.error("point_charges holds none")
    if not (np.abs(charges) <= [FARTHEST] * 3 + [LARGEST_CHARGE]).all():
        raise table.error(f"point_charges must lie within ±{FARTHEST:g} Å, and be at most {LARGEST_CHARGE:g}")
    distances, nearest = KDTree([position for _, position in atoms]).query(charges[:, :3])
    for k in np.flatnonzero(distances < CLOSEST):
        raise table.error(f"point charge {k} lies on atom {nearest[k]}")
    return tuple(map(tuple, charges.tolist()))


def _charges_in(path: Path) -> list[list[float]]:
    """Lines of x, y, z and the charge. Programs that begin with a count put the charge first, so that is refused."""
    rows = []
    for n, whole in enumerate(read_text(path).split("\n"), 1):
        line = whole.partition("#")[0].strip(" \t,;")
        fields = re.split(r"[\s;]+", line)
        numbers = list(map(to_float, re.split(r"[\s,;]+", line)))
        if line and (len(numbers) != 4 or None in numbers or any(re.fullmatch(r"[-+]?\d+,\d+", f) for f in fields)):
            raise JobError(f"{path}, line {n}: expected x, y, z and the charge, with decimal points: {line[:80]!r}")
        rows += [[number for number in numbers if number is not None]] * bool(line)
    return rows
