"""Reading a geometry file as a job does, and comparing the atoms of two cells."""

import tempfile
from pathlib import Path

import numpy as np

from chem.job.geometry import read_geometry
from chem.job.table import Table


def read(name, content, frame=None, **keys):
    """`keys` are those of the job."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_geometry(Table(keys, "job.toml", None), name, Path(folder), frame)


def fractions(geometry):
    return geometry.positions @ np.linalg.inv(geometry.lattice)


def assert_same_sites(geometry, symbols, expected, tolerance=1e-6):
    """The same atoms at the same fractional coordinates, in any order and in any cell."""
    assert sorted(geometry.symbols) == sorted(symbols)
    for symbol, point in zip(symbols, expected, strict=True):
        offsets = fractions(geometry) - point
        misses = np.abs(offsets - np.rint(offsets)).max(axis=1)
        assert geometry.symbols[misses.argmin()] == symbol
        assert misses.min() < tolerance
