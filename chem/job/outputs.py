"""The [output] table of a job file."""

import os
import re
from pathlib import Path

from ..populations.weights import Weights, get_weights
from ..populations.weights.spatial import SpatialWeights
from .geometry import file_and_frame
from .steps import RELAXING
from .table import Table
from .theory import Theory

PLOTS = (".png", ".pdf", ".svg")
OUTPUTS = {  # with the endings they may have, so that a job cannot overwrite a file of another kind
    "molden": (".molden",),
    "spin_density": (".cube",),
    "weight": (".cube",),
    "geometry": (".xyz", ".extxyz"),
    "trajectory": (".xyz", ".extxyz"),
    "plot": PLOTS,
    "checkpoint": (".chk", ".h5"),
}


def parse_outputs(
    table: Table, tasks: tuple[str, ...], settings: Theory, weights: str | Weights, folder: Path
) -> dict[str, Path | None]:
    """The path of each file asked for. None switches the checkpoint off."""
    output, found = table.table("output", OUTPUTS), dict[str, Path | None]()
    inputs = [table.text("geometry"), *table.table("scan", None).items("geometries")]
    taken = {os.path.normpath(file_and_frame(entry, folder)[0]) for entry in inputs}
    for key in output.data:
        if key == "checkpoint" and output.data[key] is False:
            found[key] = None
            continue
        found[key] = target = folder / output.text(key)
        if target.suffix.lower() not in OUTPUTS[key]:
            raise output.error(f"the name of the {key} file must end in {' or '.join(OUTPUTS[key])}")
        variants = re.escape(os.path.normpath(target.with_suffix(""))) + r"(\.[\w+-]+)?" + re.escape(target.suffix)
        if any(re.fullmatch(variants, other) for other in taken):  # a state's name may go before the ending
            raise output.error(f"{key} would overwrite another file of this job")
        taken.add(os.path.normpath(target))
    for key, fits, needs in (
        ("molden", settings.orbitals != "noncollinear" and not settings.crystal, "a molecule with collinear orbitals"),
        ("weight", isinstance(get_weights(weights), SpatialWeights), "hirshfeld or becke weights"),
        ("trajectory", set(tasks) & set(RELAXING), "task = 'optimise', 'marcus' or 'crossing'"),
        ("checkpoint", tasks != ("scan",), "a task other than 'scan'"),
    ):
        if found.get(key) and not fits:
            raise output.error(f"{key} needs {needs}")
    return found
