"""Reads pose graphs in g2o's text format."""

import codecs
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..linalg.arrays import Array

# For each kind of line: the dimension, the poses that it names, and the numbers after those.
RECORDS = {"VERTEX_SE2": (2, 1, 3), "EDGE_SE2": (2, 2, 9), "VERTEX_SE3:QUAT": (3, 1, 7), "EDGE_SE3:QUAT": (3, 2, 28)}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
NAME = re.compile(r"[0-9]{1,19}")
LARGEST = 1e100  # its square must not overflow
UNIT = 1e-2  # how far the length of a quaternion that was written with few digits may be from 1


class Measurements(NamedTuple):
    """The arguments of `PoseGraph`, and the line that each edge comes from."""

    edges: Array
    rotations: Array
    translations: Array
    rotation_weights: Array
    translation_weights: Array
    lines: list[int]


def line_error(path: str | os.PathLike[str], line: int, reason: str) -> ValueError:
    return ValueError(f"{os.fspath(path)}, line {line}: {reason}")


def read_g2o(path: str | os.PathLike[str]) -> Measurements:
    """The edges of a file. Its vertices are only a first guess, so they are checked but not used."""
    vertices: dict[int, int] = {}
    edges = []
    numbers = []
    lines = []
    dimension = 0
    for line, words in _lines(path):
        try:
            own, names, values = _record(words)
            if own != (dimension := dimension or own):
                raise ValueError(f"{words[0]} is for {own} dimensions, but earlier lines are for {dimension}")
            if len(names) == 1 and vertices.setdefault(names[0], line) != line:
                raise ValueError(f"pose {names[0]} was given already on line {vertices[names[0]]}")
        except ValueError as error:
            raise line_error(path, line, str(error)) from None
        if len(names) == 2:
            edges.append(names)
            numbers.append(values)
            lines.append(line)
    if not edges:
        raise ValueError(f"{os.fspath(path)} has no EDGE_SE2 or EDGE_SE3:QUAT line")
    measured = {name for edge in edges for name in edge}
    for name in vertices.keys() - measured:
        raise line_error(path, vertices[name], f"no edge measures pose {name}; is the file cut short?")
    return _measurements(path, np.array(edges, np.uint64), np.array(numbers), dimension, lines)


def _lines(path: str | os.PathLike[str]) -> Iterator[tuple[int, list[str]]]:
    """The words of each line that says something. Bytes that are not text do no harm in a comment."""
    data = Path(path).read_bytes()
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), "utf-8-sig")
    for number, line in enumerate(re.split(r"\r\n|\r|\n", data.decode(encoding, errors="replace")), 1):
        words = line.partition("#")[0].split()
        if words and not (words[0] == "FIX" and all(map(NAME.fullmatch, words[1:]))):  # it only chooses the origin
            yield number, words


def _record(words: list[str]) -> tuple[int, list[int], list[float]]:
    kind, *rest = words
    if kind not in RECORDS:
        hint = "; save the file as UTF-8 text" if "\0" in kind or "\ufffd" in kind else ""
        raise ValueError(f"{kind[:40]!r} is not one of {', '.join(RECORDS)}{hint}")
    dimension, poses, count = RECORDS[kind]
    if len(rest) != poses + count:
        raise ValueError(f"{kind} needs {poses + count} numbers, but has {len(rest)}")
    for word in rest[:poses]:
        if not NAME.fullmatch(word):
            raise ValueError(f"{word[:40]!r} is not the number of a pose, which is a whole number from 0")
    for word in rest[poses:]:
        if not (NUMBER.fullmatch(word) and abs(float(word)) < LARGEST):
            raise ValueError(f"{word[:40]!r} is not a finite number, written as in -1.5e-3")
    names, values = list(map(int, rest[:poses])), list(map(float, rest[poses:]))
    if poses == 2 and names[0] == names[1]:
        raise ValueError(f"the edge joins pose {names[0]} to itself")
    if dimension == 3 and abs((length := math.hypot(*values[3:7])) - 1) > UNIT:
        raise ValueError(f"the quaternion has length {length:.3g}, not 1")
    return dimension, names, values


def _measurements(path: str | os.PathLike[str], edges: Array, numbers: Array, d: int, lines: list[int]) -> Measurements:
    """With the isotropic weights of SE-Sync (Rosen, Carlone, Bandeira and Leonard, 2019)."""
    size = 3 if d == 2 else 6
    rows, columns = np.triu_indices(size)
    information = np.zeros((len(edges), size, size))
    information[:, rows, columns] = information[:, columns, rows] = numbers[:, -len(rows) :]
    spectra = [np.linalg.eigvalsh(block) for block in (information[:, :d, :d], information[:, d:, d:])]
    for k in np.flatnonzero(np.minimum(spectra[0][:, 0], spectra[1][:, 0]) < 1 / LARGEST):
        raise line_error(path, lines[k], "the information matrix is not positive definite")
    translation_weights, rotation_weights = (1 / (1 / levels).mean(axis=1) for levels in spectra)
    if d == 2:
        rotations = Rotation.from_rotvec(np.outer(numbers[:, 2], [0, 0, 1])).as_matrix()[:, :2, :2]
    else:
        rotations = Rotation.from_quat(numbers[:, 3:7]).as_matrix()
        rotation_weights /= 2
    return Measurements(edges, rotations, numbers[:, :d], rotation_weights, translation_weights, lines)
